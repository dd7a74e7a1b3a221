"""The site and its time grid, events and measurements: what all other packages share."""

"""One run for every combination of some keys' values."""

"""PV and wind units."""

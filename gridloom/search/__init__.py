"""Population-based search."""

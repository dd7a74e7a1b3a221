"""A new cell, aged on a measured trace."""

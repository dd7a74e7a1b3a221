"""The times that the rows of a table stand for."""

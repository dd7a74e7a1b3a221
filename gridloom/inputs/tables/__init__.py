"""Readers of tables, which keep their cells as text."""

"""The drawings of make_figures.py. Each gets its path, and runs in an empty folder."""

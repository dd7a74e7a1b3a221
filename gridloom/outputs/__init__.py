"""Results: the HDF5 file, its summary, and their display."""

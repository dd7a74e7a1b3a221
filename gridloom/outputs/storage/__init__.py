"""The files of a run: the journal, checkpoints and `results.h5`."""

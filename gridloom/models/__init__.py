"""Physics and accounting over arrays. Nothing here knows of mosaik, files or scenarios."""

"""Scenario files: their schema, and their loading into a site that is ready to run."""

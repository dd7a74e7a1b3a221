"""Electric vehicles, which charge between their arrival and their departure, and may discharge."""

"""Studies: questions that take many runs or solves to answer."""

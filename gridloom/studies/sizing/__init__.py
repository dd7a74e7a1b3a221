"""Where to build storage and PV, how large, and what real control and ageing leave of the gain."""

"""Many schedules for one window at once: repaired, run through the AC power flow, and scored.

Arrays of devices are device by candidate by step, and the others candidate by step. A feasible
schedule is one that the plant follows without correcting it, so a replay gives the same figures.
"""

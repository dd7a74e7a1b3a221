"""The dispatch model over a whole period, with the sizes of some devices as variables.

*Sizes* are an array with a row for each candidate: a battery's kWh and kW, or a PV unit's peak
kW and 0.
"""

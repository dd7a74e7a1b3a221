"""The dispatch model with capacities as decisions."""

"""The policy that goes with each plan when the forecast may be wrong."""

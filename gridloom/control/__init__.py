"""Forecasts, the plan, the policy, local control, rules and users' own controllers."""

"""The tariff: its keys, the bill, its part of the plan and its page."""

"""The AC network: its keys, its power flow, its limits in the plan and its page."""

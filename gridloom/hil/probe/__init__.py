"""`gridloom probe`: what a real device is, and whether it follows commands."""

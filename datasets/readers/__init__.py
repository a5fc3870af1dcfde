"""Turning a user's table or grid into a panel."""

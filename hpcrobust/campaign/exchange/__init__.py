"""Bringing earlier results into a campaign, and writing its runs out as a table."""

"""The one process that chooses runs, hands them to workers and stores their results."""

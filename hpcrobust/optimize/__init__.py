"""Choosing the next solver runs. Nothing here knows of Dask or of disks."""

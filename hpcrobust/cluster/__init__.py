"""Dask workers: on this machine, as Slurm jobs, or on a cluster that the user brings."""

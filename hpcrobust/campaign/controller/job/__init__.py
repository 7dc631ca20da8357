"""The controller as a Slurm job: queueing it, its lives, and its successor."""

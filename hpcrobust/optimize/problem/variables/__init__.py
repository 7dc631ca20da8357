"""What lies behind ``Space`` and ``Inputs``: grids, builds, distributions and rules."""

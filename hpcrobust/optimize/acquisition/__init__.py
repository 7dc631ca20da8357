"""Rules that score the solver runs that could come next."""

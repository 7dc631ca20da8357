"""Find a table among all else that a solver prints, and read columns of it."""

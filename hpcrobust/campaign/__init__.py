"""A study being run: its folder, its store, and the controller that fills it."""

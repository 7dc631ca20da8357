"""The controller's side of each kind of worker: which are free, and how to get more."""

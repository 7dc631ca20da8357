"""The local model of a large study: many outputs that share one kernel."""

"""Searches on the predicted response, for worst-case scenarios and for robust designs."""

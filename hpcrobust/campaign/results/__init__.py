"""A campaign's answer, and its verification on the solver."""

"""Find the numbers of an output in a file, and bring them onto its axis."""

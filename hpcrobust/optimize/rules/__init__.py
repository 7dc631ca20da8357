"""Rules for the next run: a search goes in, and scored runs come out."""

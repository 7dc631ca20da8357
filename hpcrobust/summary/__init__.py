"""Results in words and tables, the same for the terminal, a notebook and the report."""

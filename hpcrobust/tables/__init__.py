"""Numbers and tables, as solvers print them and spreadsheets save them."""

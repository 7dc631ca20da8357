"""The surrogates joined to the study's formulas: predicted quantities and their errors."""

"""The recommended design, with its predicted value and error."""

"""Kriging: kernels, fitting, and predictions with gradients."""

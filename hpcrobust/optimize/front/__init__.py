"""Several objectives: the designs on which none can gain unless another loses.

A front's ``costs`` have the shape (points, objectives), and each is to be minimised.
"""

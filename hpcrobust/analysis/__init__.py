"""What the surrogates say of a recommendation, and how far to trust them.

Nothing here knows of disks or of drawing. Designs, scenarios and quantities are as in
``hpcrobust.optimize``.
"""

"""Keys of a solver's results. They stand alone, so that reading a result needs no numpy."""

# The key under which a solver gives its derivatives, beside its outputs.
GRADIENTS = "gradients"

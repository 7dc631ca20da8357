"""Keys of a solver's results. They stand alone, so that reading a result needs no numpy."""

from typing import Any

# The key under which a solver gives its derivatives, beside its outputs.
GRADIENTS = "gradients"


class StoredResults(dict[str, Any]):
    """Results as a campaign holds them: a complex one as real parts, then imaginary ones."""

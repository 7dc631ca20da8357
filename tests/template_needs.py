"""The outside solvers that `init` templates run."""

import os

import pytest
from tools import require

_PROGRAMS = {
    "calculix": "ccx",
    "meep": "meep",
    "gmsh-calculix": "gmsh",
    "openfoam": "icoFoam",
} | dict.fromkeys(("ngspice", "ngspice-parts", "ngspice-sweep", "touchstone"), "ngspice")


def require_solver_of(template):
    """Without it the test skips, or fails where CI has installed it."""
    if template in _PROGRAMS:
        require(_PROGRAMS[template])
    elif template in ("ceviche", "tmm") and not os.environ.get("HPCROBUST_REQUIRE_TOOLS"):
        pytest.importorskip(template)

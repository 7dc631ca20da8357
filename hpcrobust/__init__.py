"""Robust design with expensive simulators.

The names listed here, and ``hpcrobust.problems``, ``hpcrobust.photonics`` and
``hpcrobust.plots``, are the public interface. They load on first use, so that commands and
workers start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcrobust.campaign.api import load, run, status, submit
    from hpcrobust.errors import CampaignError, InputError
    from hpcrobust.optimize.methods import register_method
    from hpcrobust.optimize.optimizer import Optimizer
    from hpcrobust.optimize.problem.history import Trial
    from hpcrobust.study import Study
    from hpcrobust.surrogate.estimator import Kriging

_HOMES = {
    "CampaignError": "errors",
    "InputError": "errors",
    "Kriging": "surrogate.estimator",
    "Optimizer": "optimize.optimizer",
    "Study": "study",
    "Trial": "optimize.problem.history",
    "load": "campaign.api",
    "register_method": "optimize.methods",
    "run": "campaign.api",
    "status": "campaign.api",
    "submit": "campaign.api",
}
__all__ = [
    "CampaignError",
    "InputError",
    "Kriging",
    "Optimizer",
    "Study",
    "Trial",
    "load",
    "register_method",
    "run",
    "status",
    "submit",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in ("photonics", "plots", "problems"):
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

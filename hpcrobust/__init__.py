"""Robust design with expensive simulators.

The public interface is listed in __init__.pyi. Each name loads on first use, so that commands and
workers start quickly.
"""

from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _load(name)

"""Outside programs that some tests need."""

import os
import shutil

import pytest


def require(program):
    """The program's path. Without it the test skips, or fails where CI has installed it."""
    path = shutil.which(program, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if path is None:
        stop = pytest.fail if os.environ.get("HPCROBUST_REQUIRE_TOOLS") else pytest.skip
        stop(f"{program} is not installed")
    return path

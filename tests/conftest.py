import atexit
import os
import shutil
import tempfile

# Set before numpy loads, and inherited by every process that a test starts.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["XDG_STATE_HOME"] = tempfile.mkdtemp()
atexit.register(shutil.rmtree, os.environ["XDG_STATE_HOME"], ignore_errors=True)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Nearly every test under these paths runs whole campaigns, Slurm, a browser or an outside solver.
FULL_TIER = (
    "tests/adapters/",
    "tests/campaign/controller/",
    "tests/campaign/results/",
    "tests/campaign/store/test_formats.py",
    "tests/campaign/test_api.py",
    "tests/cluster/",
    "tests/optimize/rules/test_arrays.py",
    "tests/photonics/test_examples.py",
    "tests/project/test_benchmarks.py",
    "tests/project/test_manual.py",
    "tests/report/",
)


# It must come before the hook that selects by marker.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(FULL_TIER):
            item.add_marker(pytest.mark.full)

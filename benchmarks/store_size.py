"""What the store costs with 2,000 runs of 1,000 elements, beside runs of 30 elements."""

import multiprocessing
import random
import resource
import tempfile
import time
from pathlib import Path

from hpcrobust import Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row

NAMES = ("a", "b", "c", "d")
MORE_RUNS = 40


def spectrum_study(elements):
    return Study.from_dict(
        {
            "design": {name: [0, 1] for name in NAMES},
            "axes": {"wavelength": {"range": [400, 700], "count": elements}},
            "simulator": {"outputs": {"f": {}, "r": {"axis": "wavelength"}}},
            "objective": {"minimize": "max(r) + f"},
        }
    )


def spectrum_row(number, elements):
    """A finished row that depends only on its id."""
    draw = random.Random(number).random
    inputs = {name: draw() for name in NAMES}
    outputs = {"f": draw(), "r": [draw() for _ in range(elements)]}
    return Row(number, "simulator", inputs, "proposed", "done", outputs, "", 1.0, 2.0, "w")


def fill(folder, runs, elements):
    with edit_campaign(folder, spectrum_study(elements)) as campaign:
        for start in range(0, runs, 100):
            campaign.store.commit([spectrum_row(n, elements) for n in range(start, start + 100)])


def measure(folder, runs, elements):
    """CPU seconds to read the store, to open it for writing and to add a run, and the peak MiB."""
    began = time.process_time()
    Campaign.read(folder)
    read = time.process_time()
    more = [spectrum_row(runs + n, elements) for n in range(MORE_RUNS)]
    opening = time.process_time()
    with edit_campaign(folder) as campaign:
        opened = time.process_time()
        for row in more:
            campaign.store.commit([row])
            campaign.store.flush()
        each = (time.process_time() - opened) / MORE_RUNS
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return read - began, opened - opening, each, peak


def main():
    print("| Runs | Elements | Read | Open | Store a run | Against the first | Memory | Disk |")
    print("|---:|---:|---:|---:|---:|---:|---:|---:|")
    base = None
    # A process for each task, so that the peak of memory is that task's own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for size in ((200, 30), (200, 1000), (2000, 1000)):
            with tempfile.TemporaryDirectory() as folder:
                pool.apply(fill, (folder, *size))
                read, opened, each, peak = pool.apply(measure, (folder, *size))
                disk = sum(path.stat().st_size for path in Path(folder).rglob("*")) / 2**20
            base = base or each
            print(
                f"| {size[0]:,} | {size[1]:,} | {read:.2f} s | {opened:.2f} s | "
                f"{each * 1e3:.0f} ms | {each / base:.1f}× | {peak:.0f} MiB | {disk:.0f} MiB |"
            )


if __name__ == "__main__":
    main()

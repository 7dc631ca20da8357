"""The controller's processor time for each evaluation, fitting aside, as the store grows."""

import argparse
import logging
import statistics
import tempfile
import time

from stand_ins import fill_campaign, sleeping_study, without_fitting

from hpcrobust.campaign.starting import run_campaign


class Stopwatch(logging.Handler):
    """Reads the clock whenever a run is reported, which leaves starting and ending out."""

    def __init__(self):
        super().__init__()
        self.times = []

    def emit(self, record):
        self.times.append(time.process_time())


def seconds_per_run(stored, runs):
    study = sleeping_study(0, workers=4, budget=stored + runs)
    logger, stopwatch = logging.getLogger("hpcrobust"), Stopwatch()
    logger.setLevel(logging.INFO)
    with tempfile.TemporaryDirectory() as folder, without_fitting():
        fill_campaign(folder, study, stored)
        logger.addHandler(stopwatch)
        run_campaign(study, folder, "local")
        logger.removeHandler(stopwatch)
    return (stopwatch.times[-1] - stopwatch.times[0]) / (len(stopwatch.times) - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=512)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    costs = {1_000: [], 10_000: []}
    for _ in range(arguments.rounds):
        for stored, measured in costs.items():
            measured.append(seconds_per_run(stored, arguments.runs))
    medians = {stored: statistics.median(measured) for stored, measured in costs.items()}
    for stored, cost in medians.items():
        print(f"{stored:6} stored: {cost * 1000:.1f} ms a run  {cost / medians[1_000]:.2f} x")


if __name__ == "__main__":
    main()

"""Kill the store's writer with SIGKILL at random moments, and count the rows lost."""

import argparse
import multiprocessing
import os
import random
import tempfile
import time
from pathlib import Path

import xarray
from store_size import spectrum_row, spectrum_study

from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign

ELEMENTS = 100
# Opening a store takes longer as it grows, so each campaign suffers only so many kills. They start
# just short of the end of a chunk: of the array's (327 rows), or of the numbers' (512).
KILLS_OF_A_CAMPAIGN = 25
FIRST_ROWS = (315, 500)


def write(folder, acknowledgements):
    acknowledgements.send(-1)
    with edit_campaign(folder) as campaign:
        while True:
            row = spectrum_row(campaign.store.next_id, ELEMENTS)
            campaign.store.commit([row])
            acknowledgements.send(row.id)
            campaign.store.flush()


class Killer:
    def __init__(self):
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(["xarray", "hpcrobust.campaign.store.editing"])
        self.chance = random.Random(0)
        self.seconds_to_open = 0.2

    def kill_a_writer(self, folder):
        """The highest id that the writer had called committed."""
        ours, theirs = self.context.Pipe(duplex=False)
        writer = self.context.Process(target=write, args=(folder, theirs))
        writer.start()
        highest, began = ours.recv(), time.monotonic()
        # One kill in four falls while the store is being opened and mended.
        if self.chance.random() > 0.25:
            highest = ours.recv()
            self.seconds_to_open = time.monotonic() - began
        time.sleep(self.chance.uniform(0, self.seconds_to_open))
        os.kill(writer.pid, 9)
        writer.join()
        while ours.poll():
            highest = ours.recv()
        return highest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    kills = parser.parse_args().kills
    killer, added, lost, wrong_in_xarray = Killer(), 0, 0, 0
    for number, done in enumerate(range(0, kills, KILLS_OF_A_CAMPAIGN)):
        committed = first = FIRST_ROWS[number % 2]
        expected = [spectrum_row(n, ELEMENTS) for n in range(first)]
        with tempfile.TemporaryDirectory() as folder:
            with edit_campaign(folder, spectrum_study(ELEMENTS)) as campaign:
                campaign.store.commit(expected)
            for _ in range(min(KILLS_OF_A_CAMPAIGN, kills - done)):
                committed = max(committed, killer.kill_a_writer(folder) + 1)
                # The writer may have stored one more row than it had time to acknowledge.
                expected += [spectrum_row(n, ELEMENTS) for n in range(len(expected), committed + 1)]
                rows = {row.id: row for row in Campaign.read(folder).rows}
                lost += sum(rows.get(row.id) != row for row in expected[:committed])
                committed = max(committed, len(rows))
                samples = xarray.open_zarr(Path(folder, "samples.zarr"), chunks=None)
                for name in ("f", "r"):
                    seen = samples[name].values.tolist()
                    wrong_in_xarray += seen != [row.outputs[name] for row in expected[: len(seen)]]
        added += committed - first
    print(f"{kills} kills, {added} rows committed between them, {lost} lost or changed")
    print(f"xarray read a wrong array {wrong_in_xarray} times")


if __name__ == "__main__":
    main()

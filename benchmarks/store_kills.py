"""Kill the store's writer with SIGKILL at random moments, and count the rows lost."""

import argparse
import multiprocessing
import os
import random
import tempfile
import time
from pathlib import Path

import xarray
from stand_ins import fill_campaign, made_up_row, sleeping_study

from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign


def write(folder, acknowledgements):
    acknowledgements.send(-1)
    with edit_campaign(folder) as campaign:
        while True:
            row = made_up_row(campaign.store.next_id)
            campaign.store.commit([row])
            acknowledgements.send(row.id)
            campaign.store.flush()


def kill_a_writer(folder, context, chance):
    """The highest id that the writer had called committed."""
    ours, theirs = context.Pipe(duplex=False)
    writer = context.Process(target=write, args=(folder, theirs))
    writer.start()
    # One kill in four falls while the store is being opened and mended.
    highest = max(ours.recv() for _ in range(1 if chance.random() < 0.25 else 2))
    time.sleep(chance.uniform(0, 0.2))
    os.kill(writer.pid, 9)
    writer.join()
    while ours.poll():
        highest = ours.recv()
    return highest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    arguments = parser.parse_args()
    context, chance = multiprocessing.get_context("forkserver"), random.Random(0)
    context.set_forkserver_preload(["xarray", "hpcrobust.campaign.store.editing"])
    committed, lost, wrong_in_xarray = 400, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        fill_campaign(folder, sleeping_study(0), committed)
        for _ in range(arguments.kills):
            committed = max(committed, kill_a_writer(folder, context, chance) + 1)
            rows = {row.id: row for row in Campaign.read(folder).rows}
            lost += sum(rows.get(number) != made_up_row(number) for number in range(committed))
            seen = xarray.open_zarr(Path(folder, "samples.zarr")).f.values.tolist()
            wrong_in_xarray += seen != [made_up_row(n).outputs["f"] for n in range(len(seen))]
    print(f"{arguments.kills} kills, {committed} rows committed, {lost} lost or changed")
    print(f"xarray read a wrong value after {wrong_in_xarray} of the kills")


if __name__ == "__main__":
    main()

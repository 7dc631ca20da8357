"""Job scripts and workers of earlier releases start this module by name, so it must stay."""

import sys

from hpcrobust.campaign.worker.job import main

if __name__ == "__main__":
    main(*sys.argv[1:])

"""Job scripts of earlier releases start this module by name, so it must stay.

They name a scheduler and a key after the campaign's folder. That controller has gone by the time
that this release is running, so the worker looks for the current one, as any other does.
"""

import sys

from hpcrobust.campaign.worker.job import main

if __name__ == "__main__":
    main(sys.argv[1])

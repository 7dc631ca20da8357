"""How our own Dask clusters are set, whatever the user's Dask configuration says."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dask.config

# Dask's profilers would spend an idle worker's time watching a thread that only waits.
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "1m",
    "distributed.scheduler.work-stealing": False,
    # A laptop that slept would lose its worker for good. Lost jobs show in squeue.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.contact-address": None,
    "distributed.worker.lifetime.duration": None,
}


@contextmanager
def our_dask_settings() -> Iterator[None]:
    """Also silences Dask, which reports as errors the losses that the controller deals with."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with dask.config.set(_SETTINGS):
            yield
    finally:
        logger.setLevel(level)

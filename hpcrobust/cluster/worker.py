"""The Dask worker inside a Slurm job."""

import asyncio
from pathlib import Path

from distributed.comm.addressing import get_address_host
from distributed.utils import get_ip

from hpcrobust.cluster.security import PrivateWorker, security_from
from hpcrobust.cluster.settings import our_dask_settings

_SECONDS_TO_CONNECT = 20


def serve(scheduler: str, key: Path, name: str) -> str:
    """Work for a scheduler until it goes. Returns what went wrong if it was never reached."""

    async def work() -> str:
        try:
            security = security_from(key)
            # Our end of the route to the scheduler. Left alone, Dask listens on every address.
            host = get_ip(get_address_host(scheduler))
            worker = await PrivateWorker(
                scheduler,
                host=host,
                name=name,
                security=security,
                death_timeout=_SECONDS_TO_CONNECT,
            )
        except (OSError, RuntimeError) as error:
            return f"could not connect to the controller at {scheduler}: {error}"
        await worker.finished()
        return ""

    with our_dask_settings():
        return asyncio.run(work())

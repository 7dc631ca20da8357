"""The Dask worker inside a Slurm job or step."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed.comm.addressing import get_address_host
from distributed.utils import get_ip

from hpcrobust.cluster.contact import Contact
from hpcrobust.cluster.security import PrivateWorker, security_from
from hpcrobust.cluster.settings import our_dask_settings
from hpcrobust.study.limits import MAX_WORKERS

_SECONDS_TO_CONNECT = 5
# A controller that ends closes the connection. Looking in the folder is for one that vanished.
_SECONDS_BETWEEN_LOOKS = 10


def serve(
    contact: Contact,
    name: str,
    is_replaced: Callable[[Contact], bool],
    end_tasks: Callable[[], None],
) -> str:
    """Work for a controller until it goes. Returns what went wrong if it was never reached.

    ``end_tasks`` must make the running tasks return. Their solvers go on without them.
    """

    class JobWorker(PrivateWorker):
        async def close(self, *args: Any, **options: Any) -> Any:
            end_tasks()
            return await super().close(*args, **options)

    async def work() -> str:
        try:
            worker = await JobWorker(
                contact.address,
                # The controller decides how many runs a job holds, and threads start on demand.
                nthreads=MAX_WORKERS,
                # Our end of the route to the scheduler. Left alone, Dask listens on every address.
                host=get_ip(get_address_host(contact.address)),
                name=name,
                security=security_from(Path(contact.key)),
                death_timeout=_SECONDS_TO_CONNECT,
            )
        except (OSError, RuntimeError, ValueError) as error:
            return f"could not connect to the controller at {contact.address}: {error}"
        finished = asyncio.ensure_future(worker.finished())
        while not (await asyncio.wait([finished], timeout=_SECONDS_BETWEEN_LOOKS))[0]:
            if is_replaced(contact):
                await worker.close(timeout=_SECONDS_TO_CONNECT)
        return ""

    with our_dask_settings():
        return asyncio.run(work())

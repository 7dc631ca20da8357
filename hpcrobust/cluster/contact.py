"""How a controller and the workers on other hosts find and recognise each other."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpcrobust.files import replace_file

STEP_NAME = "HPCROBUST_HOST"  # the variable that tells a step in an allocation its name


class Contact(NamedTuple):
    """Where the current controller listens. It lies beside the key, for as long as that does."""

    address: str
    key: str  # the path of its key file

    def publish(self) -> None:
        replace_file(Path(self.key).with_name("contact.json"), json.dumps(self._asdict()).encode())

    @classmethod
    def read(cls, keys: Path) -> "Contact | None":
        with suppress(OSError, ValueError, TypeError):
            list(keys.iterdir())  # which makes an NFS client look for new files
            return cls(**json.loads((keys / "contact.json").read_bytes()))
        return None


class Greeting(NamedTuple):
    """What a worker says of itself. It travels as its name in Dask."""

    job: str
    cluster: str
    node: str
    nodes: str  # all of its job's
    gpus: int
    visit: int  # how often it has connected before, to any controller
    step: str  # in an allocation, what the controller has called it

    @classmethod
    def of_this_job(cls, gpus: int, visit: int) -> "Greeting":
        names = ("SLURM_JOB_ID", "SLURM_CLUSTER_NAME", "SLURMD_NODENAME", "SLURM_JOB_NODELIST")
        job, cluster, node, nodes = (os.environ.get(name, "") for name in names)
        if task := os.environ.get("SLURM_ARRAY_TASK_ID"):
            job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{task}"
        return cls(job, cluster, node, nodes or node, gpus, visit, os.environ.get(STEP_NAME, ""))

    def encode(self) -> str:
        return json.dumps(self)

    @classmethod
    def decode(cls, name: str) -> "Greeting":
        return cls(*json.loads(name))


def host_name(worker: str) -> str:
    """A host that holds several runs at once calls its workers HOST/1, HOST/2 and so on."""
    return worker.partition("/")[0]

"""Read one output from a made-up file, with no solver."""

from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.study.axes import Axis
from hpcrobust.study.simulator import Simulator


def read_output(folder, data, rule, points=None, **axis):
    """The output `gain`, or else why there is none. With no data, folder/out is there already."""
    if data is not None:
        (folder / "out").write_bytes(data.encode() if isinstance(data, str) else data)
    axes = {"f": Axis(values=points, **axis)} if points else {}
    rule = {**rule, "file": "out", **({"axis": "f"} if points else {})}
    outputs, misses = read_outputs(Simulator(outputs={"gain": rule}), folder, axes)
    return outputs["gain"] if outputs else misses["gain"].problem


def read_column(folder, data, column, size=None):
    return read_output(folder, data, {"column": column, "size": size})

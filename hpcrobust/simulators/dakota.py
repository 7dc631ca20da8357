"""The parameters and results files of Dakota's analysis drivers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from hpcrobust.simulators.placeholders import format_value
from hpcrobust.tables.numbers import is_number, shorten

if TYPE_CHECKING:
    from hpcrobust.study.simulator import Simulator

_APREPRO_HEADERS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


def functions(simulator: Simulator) -> list[str]:
    """The outputs that come from the results file: those with no rule of their own."""
    rules = simulator.outputs.items()
    return [name for name, rule in rules if not (rule.regex or rule.column or rule.file)]


def tolerates(exit_status: int) -> bool:
    """Dakota ignores any exit status but 255 or a signal, and drivers rely on that."""
    return 0 <= exit_status < 255


def format_parameters(
    simulator: Simulator, values: Mapping[str, Any], varying: Sequence[str], evaluation_id: int
) -> str:
    """The parameters file, asking for values and no derivatives."""
    aprepro = simulator.protocol == "dakota-aprepro"
    positions = [(index, name) for index, name in enumerate(values, 1) if name in varying]
    sections: dict[str, list[tuple[str, Any]]] = {
        "variables": list(values.items()),
        "functions": [(f"ASV_{i}:{name}", 1) for i, name in enumerate(functions(simulator), 1)],
        "derivative_variables": [
            (f"DVV_{i}:{name}", index) for i, (index, name) in enumerate(positions, 1)
        ],
    }
    lines = []
    for header, aprepro_header in _APREPRO_HEADERS.items():
        entries = sections.get(header, [])
        count = evaluation_id if header == "eval_id" else len(entries)
        for tag, value in [(aprepro_header if aprepro else header, count), *entries]:
            text = f"{value:.15e}" if isinstance(value, float) else format_value(value)
            if not aprepro:
                lines.append(f"{'':21}{text:>22} {tag}\n")
                continue
            text = f'"{text}"' if isinstance(value, str | bool) else text
            lines.append(f"{'':20}{{ {tag:<15} = {text:>22} }}\n")
    return "".join(lines)


def parse_results(text: str, names: Sequence[str]) -> dict[str, str]:
    """The text of each function's value. Raises ``ValueError``."""
    if text.lstrip().lower().startswith("fail"):
        raise ValueError(f"the driver reported {shorten(text)!r}")
    values: list[str] = []
    labels: list[str] = []
    for word in takewhile(lambda word: not word.startswith("["), text.split()):
        if is_number(word):
            values.append(word)
            labels.append("")
        elif labels and not labels[-1]:
            labels[-1] = word
        else:
            raise ValueError(f"{shorten(word)!r} stands where a number should")
    if len(values) != len(names):
        raise ValueError(f"it holds {len(values)} value(s) and `outputs` lists {len(names)}")
    return dict(zip(labels if set(labels) == set(names) else names, values, strict=True))

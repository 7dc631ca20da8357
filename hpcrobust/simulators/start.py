"""What one start of a solver is to do, and what it is told beside its inputs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcrobust.simulators.folder import source_of
from hpcrobust.simulators.named_files import head, is_program

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.simulator import Simulator

_PRIME = 2**31 - 1
_FILLS_SEED = re.compile(rb"\{\\?\{ *seed\b|(?:render|substitute)\([^)]*\bseed\b")


class Start(NamedTuple):
    """One attempt: one start of one step."""

    step: int = 0  # its position
    round: int = 0  # how often the run has gone back to its first step, and to a clean folder
    is_fallback: bool = False
    # The time that counts towards the step's timeout, and towards the solver's.
    step_seconds: float = 0.0
    run_seconds: float = 0.0


def seed_of(study: Study, evaluation_id: int) -> int:
    """A number from 1 to 2**31 - 1 that no other run of the campaign has.

    Fifth powers permute the numbers below this prime, and spread neighbours far apart.
    """
    base = (48271**2 * (study.run.seed + 1) + evaluation_id) % (_PRIME - 1) + 1
    return pow(base, 5, _PRIME)


def built_in(study: Study, values: Mapping[str, Any], **offered: int) -> dict[str, Any]:
    """The values, and those of ``offered`` whose names the study has not taken."""
    taken = {*study.variables, *study.constants, *study.axes, *study.derived}
    return {name: value for name, value in offered.items() if name not in taken} | dict(values)


def template_values(
    study: Study, simulator: Simulator, values: Mapping[str, Any], evaluation_id: int
) -> dict[str, Any]:
    """What a template can name. ``{{seed}}`` stays for a solver that fills it in by itself."""
    if simulator.templates and not _fills_seed(study, simulator):
        values = built_in(study, values, seed=seed_of(study, evaluation_id))
    return {"study_dir": str(study.directory), **values}


def _fills_seed(study: Study, simulator: Simulator) -> bool:
    names = [word.replace("{study_dir}/", "") for word in simulator.words] + [*simulator.files]
    names += [str(simulator.python).rpartition(":")[0]] * bool(simulator.python)
    for name in names:
        with suppress(OSError, RuntimeError):  # a word may be too long for a path, or be ~nobody
            path = source_of(name, study.directory)
            is_script = name.removeprefix("./") not in simulator.templates and is_program(path)
            if is_script and _FILLS_SEED.search(head(path)):
                return True
    return any(_FILLS_SEED.search(word.encode()) for word in simulator.words if " " in word)

"""Read the problems in data/.

Each table there is one problem. ``design``, ``uncertain`` and ``objective`` are a study's tables.
The solver is either ``formulas``, one per output, or ``model``, a vectorised function in this
package with its ``outputs``. ``components = true`` gives each formula a solver of its own. With
``rough_model``, trials are run on that, and designs are scored on ``model``. The other keys are
the fields of ``Problem``.
"""

import tomllib
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from hpcrobust.errors import InputError, suggest
from hpcrobust.problems.problem import Problem, Solver
from hpcrobust.study.formula import parse_formula

_FAMILIES = (
    *("minimax", "ie", "combined", "constrained", "system", "expected"),
    *("gravity", "engineering", "real"),
)
_STUDY_TABLES = ("design", "uncertain", "objective")
_DATA = Path(__file__).with_name("data")


def get(name: str) -> Problem:
    """The problem with this name."""
    if name not in _tables():
        raise InputError(f"there is no problem '{name}'. {suggest(name, _tables())}")
    return _build(name)


def select(*patterns: str) -> list[Problem]:
    """The problems whose names match any pattern, such as ``minimax-*``; all if none is given."""
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in _tables()):
            hint = suggest(pattern, [*(f"{family}-*" for family in _FAMILIES), *_tables()])
            raise InputError(f"no problem matches '{pattern}'. {hint}")
    wanted = patterns or ("*",)
    return [get(name) for name in _tables() if any(fnmatchcase(name, each) for each in wanted)]


@cache
def _tables() -> dict[str, dict[str, Any]]:
    texts = ((_DATA / f"{family}.toml").read_text(encoding="utf-8") for family in _FAMILIES)
    return {name: table for text in texts for name, table in tomllib.loads(text).items()}


@cache
def _build(name: str) -> Problem:
    table = dict(_tables()[name])
    tables: dict[str, Any] = {key: table.pop(key) for key in _STUDY_TABLES if key in table}
    noise = "fit" if table.get("noise") else 0
    solvers: dict[str, Solver]
    if "model" in table:
        tables["simulator"] = {"outputs": table.pop("outputs"), "noise": noise}
        solvers = {"simulator": resolve_name(f"{__package__}.{table.pop('model')}")}
        if rough := table.pop("rough_model", None):
            table["_rough"] = resolve_name(f"{__package__}.{rough}")
    elif table.pop("components", False):
        variables = [*tables["design"], *tables.get("uncertain", ())]
        tables["components"], solvers = {}, {}
        for output, text in table.pop("formulas").items():
            inputs = [variable for variable in variables if variable in parse_formula(text).names]
            tables["components"][f"{output}_solver"] = {"inputs": inputs, "outputs": [output]}
            solvers[f"{output}_solver"] = _formula_solver({output: text})
    else:
        tables["simulator"] = {"outputs": list(table["formulas"]), "noise": noise}
        solvers = {"simulator": _formula_solver(table.pop("formulas"))}
    return Problem(name=name, _tables=tables, _solvers=solvers, **table)


def _formula_solver(texts: dict[str, str]) -> Solver:
    formulas = {output: parse_formula(text) for output, text in texts.items()}
    return lambda inputs: {output: formula(inputs) for output, formula in formulas.items()}

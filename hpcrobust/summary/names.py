"""What a study's measure, objective and margins are called."""

import re

from hpcrobust.study import Study

_MEASURES = {
    "worst-case": "worst case",
    "expected": "expected value",
    "nominal": "nominal value",
    "yield": "yield",
}


def is_yield(study: Study) -> bool:
    return study.objective.measure == "yield"


def as_percent(probability: float) -> str:
    """A probability as the user wrote it, with all its digits."""
    return f"{100 * probability:.10g}%"


def measure_name(study: Study) -> str:
    objective = study.objective
    if objective.measure == "quantile" and objective.probability:
        return f"{as_percent(objective.probability)} quantile"
    if objective.measure == "cvar" and objective.probability:
        return f"mean of the worst {100 - 100 * objective.probability:.6g}%"
    if objective.measure == "expected" and objective.sigmas:
        return f"mean {'+' if objective.sign > 0 else '-'} {objective.sigmas:g} sd"
    return _MEASURES[objective.measure]


def goal(study: Study) -> str:
    if is_yield(study):
        return "yield"
    return f"{measure_name(study)} of {study.objective.formula.text}"


def margin_name(study: Study, index: int) -> str:
    constraint, name = study.objective.constraints[index], "margin of "
    if not (study.objective.is_statistical and constraint.probability):
        return name + constraint.require + _in_unit(study, constraint.require)
    in_sds = " (in sd)" * (len(constraint.comparisons) > 1)
    in_sds = in_sds or _in_unit(study, constraint.require)
    return f"{name}{constraint.require} at {as_percent(constraint.probability)}{in_sds}"


def _in_unit(study: Study, comparison: str) -> str:
    """The unit of a margin, if the comparison only adds up quantities that all have that one."""
    terms = re.sub(r"\[.*?\]|\b(abs|max|min|mean)\(", "", comparison)
    units = {name: variable.unit for name, variable in study.variables.items()}
    for part in study.components.values():
        rules = part.simulator.outputs.items()
        units |= {use.label(name): rule.unit for use in part.uses for name, rule in rules}
    found = {
        units.get(name, "")
        for name in re.findall(r"(?<![\w.])[^\W\d][\w.]*", terms)
        if name not in study.constants
    }
    is_plain = len(found) == 1 and all(found) and not re.search(r"[*/^]", terms)
    return f" ({found.pop()})" if is_plain else ""


def with_unit(study: Study, amount: str) -> str:
    return f"{amount} {study.objective.unit}".rstrip()


def unit_of(study: Study, name: str) -> str:
    return study.variables[name].unit

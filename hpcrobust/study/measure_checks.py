"""Checks that the objective's measure suits the variables' errors."""

import json

from hpcrobust.study.document import Document
from hpcrobust.study.table import KeyMistakeError


def check_measure(document: Document) -> None:
    """Raise ``KeyMistakeError`` if the objective cannot be taken over the study's errors."""
    objective = document.objective
    if objective.has_front:
        _check_front(document)
    normal = [
        (table, name)
        for table in ("design", "uncertain")
        for name, variable in getattr(document, table).items()
        if variable.is_unbounded
    ]
    if objective.measure == "worst-case" and normal:
        table, name = normal[0]
        bound = "tolerance = ..." if table == "design" else "range = [low, high]"
        kind = document.uncertain[name].distribution if table == "uncertain" else "normal"
        problem = (
            f"a {kind} error has no worst case. Write {bound} (three sd, say) instead, "
            'or measure = "expected" under [objective]'
        )
        raise KeyMistakeError(f"{table}.{name}.sd", problem)
    if objective.edges == "zero" and not (objective.is_mean or objective.measure == "nominal"):
        problem = '"zero" needs measure = "expected", without sigmas; write "extend" or "truncate"'
        raise KeyMistakeError("objective.edges", problem)
    if objective.measure == "yield" and not document.has_errors:
        problem = (
            "nothing varies, so all parts are alike. Give a design variable a tolerance or an sd, "
            "or add an [uncertain] variable"
        )
        raise KeyMistakeError("objective.measure", problem)
    if objective.is_statistical and objective.tolerances == "ball":
        problem = '"ball" needs measure = "worst-case"; write "box" for independent uniform errors'
        raise KeyMistakeError("objective.tolerances", problem)
    for constraint in objective.constraints:
        if objective.measure == "worst-case" and constraint.probability:
            problem = 'a probability needs measure = "expected"; leave it out for the worst case'
            raise KeyMistakeError("objective.constraints", problem)
        if objective.is_statistical and normal and constraint in objective.worst_case_constraints:
            listed = constraint.comparisons
            require = json.dumps(listed if len(listed) > 1 else listed[0], ensure_ascii=False)
            problem = (
                f"'{normal[0][1]}' has no bounds, so this has no worst case. Write "
                f"{{ require = {require}, probability = 0.95 }} instead"
            )
            raise KeyMistakeError("objective.constraints", problem)


def _check_front(document: Document) -> None:
    if document.run.stop_within:
        problem = "is in the units of one objective, and this study has several. Leave it out"
        raise KeyMistakeError("run.stop_within", problem)
    if document.objective.edges == "zero":
        problem = '"zero" serves one objective only; write "extend" or "truncate"'
        raise KeyMistakeError("objective.edges", problem)
    if all(variable.is_fixed for variable in document.design.values()):
        problem = (
            "every design variable is fixed, so there is nothing to trade. Give one objective, "
            "and put limits on the others as constraints"
        )
        raise KeyMistakeError("objective", problem)

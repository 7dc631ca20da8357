"""Checks that the variables suit what other tables do with them."""

from collections.abc import Mapping

from hpcrobust.errors import suggest
from hpcrobust.study.component import Component
from hpcrobust.study.document import Document
from hpcrobust.study.limits import MAX_TEXT_CHOICES, MAX_TUNED
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.study.variables import correlation_matrix

_NO_TEXT = "is text, and formulas read only numbers"


def check_variables(document: Document, components: Mapping[str, Component]) -> None:
    """Raise ``KeyMistakeError`` at the first mistake. ``components`` are by their tables' keys."""
    _check_tuned(document)
    _check_shifts(document)
    _check_samples(document)
    _check_correlation(document)
    _check_text(document, components)
    for key, component in components.items():
        _check_rules(document, f"{key}.requires", component)
    if not document.has_errors and all(variable.is_fixed for variable in document.design.values()):
        problem = "every variable is fixed and exact. Give one a range, a tolerance or an sd"
        raise KeyMistakeError("design", problem)


def _check_tuned(document: Document) -> None:
    if (count := len(document.tuned)) > MAX_TUNED:
        raise KeyMistakeError("tuned", f"{count} variables, and the limit is {MAX_TUNED}")
    if count and document.objective.has_front:
        problem = (
            "several objectives do not say which setting is best for a part. Keep one, and turn "
            "the others into constraints"
        )
        raise KeyMistakeError("tuned", problem)


def _check_shifts(document: Document) -> None:
    for name, variable in document.uncertain.items():
        for moved in variable.shifts:
            key = f"uncertain.{name}.shifts.{moved}"
            if moved not in document.design:
                problem = f"is no design variable. {suggest(moved, document.design)}"
                raise KeyMistakeError(key, problem)
            if document.design[moved].is_text:
                raise KeyMistakeError(key, "is text, which cannot be shifted")


def _check_samples(document: Document) -> None:
    rows: dict[str | None, int] = {}
    for name, variable in document.uncertain.items():
        if rows.setdefault(variable.samples, len(variable.measured)) != len(variable.measured):
            problem = "has another number of rows than the other columns of its table"
            raise KeyMistakeError(f"uncertain.{name}.samples", problem)


def _check_correlation(document: Document) -> None:
    random = [name for name, variable in document.design.items() if variable.error]
    random += [
        name
        for name, variable in document.uncertain.items()
        if not (variable.choices or variable.samples)
    ]
    for first, others in document.correlation.items():
        for name in (first, *others):
            if name in random:
                continue
            problem = f"is no variable. {suggest(name, random)}"
            if name in document.design:
                problem = "has no error to correlate. Give it an sd or a tolerance"
            elif name in document.tuned:
                problem = "is tuned, and has no error to correlate"
            elif name in document.uncertain:
                problem = "has choices, which are independent of all else, or samples"
            raise KeyMistakeError(f"correlation.{first}", f"'{name}' {problem}")
    correlation_matrix(document.correlation, random)
    if document.correlation and document.objective.measure == "worst-case":
        problem = (
            "a worst case covers every combination of errors, however unlikely. Leave this out, "
            'use shifts for errors that move together, or write measure = "expected"'
        )
        raise KeyMistakeError("correlation", problem)


def _check_text(document: Document, components: Mapping[str, Component]) -> None:
    variables = document.variables
    texts = {name: each.levels or () for name, each in variables.items() if each.is_text}
    if (count := sum(map(len, texts.values()))) > MAX_TEXT_CHOICES:
        problem = f"{count} text choices over all variables, and the limit is {MAX_TEXT_CHOICES}"
        raise KeyMistakeError("design", problem)
    for formula in document.objective.formulas:
        for name in sorted(texts.keys() & set(formula.names)):
            problem = f"'{name}' {_NO_TEXT}. Let the solver return what depends on it"
            raise KeyMistakeError("objective", problem)
    for key, component in components.items():
        for name, *feeds in zip(
            component.inputs, *(use.variables for use in component.uses), strict=True
        ):
            if unlike := [feed for feed in feeds if texts.get(feed) != texts.get(feeds[0])]:
                problem = (
                    f"'{feeds[0]}' and '{unlike[0]}' both feed the input '{name}', so they need "
                    "the same text choices, in the same order"
                )
                raise KeyMistakeError(f"{key}.uses", problem)


def _check_rules(document: Document, key: str, component: Component) -> None:
    variables = document.variables
    erring = {name for name, variable in document.design.items() if variable.error}
    for name, variable in document.uncertain.items():
        erring |= {name, *variable.shifts}
    for rule in component.rules:
        for use in component.uses:
            for name in rule.variables(dict(zip(component.inputs, use.variables, strict=True))):
                if variables[name].is_text:
                    raise KeyMistakeError(key, f"{rule.text!r}: '{name}' {_NO_TEXT}")
                if name in document.tuned:
                    problem = f"'{name}' is tuned, so every value in its range must be allowed"
                    raise KeyMistakeError(key, f"{rule.text!r}: {problem}")
                if rule.is_equality and name in erring:
                    problem = f"cannot hold in every build, since '{name}' varies. Use <= and >="
                    raise KeyMistakeError(key, f"{rule.text!r} {problem}")

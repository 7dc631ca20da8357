"""The parameters and results files of Dakota's analysis drivers."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcrobust.simulators.placeholders import format_value
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import COMPLEX, is_number
from hpcrobust.text import shorten
from hpcrobust.vectors import vectors_among

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.axes import Axis
    from hpcrobust.study.component import Component
    from hpcrobust.study.simulator import Simulator
    from hpcrobust.study.variables import DesignVariable, UncertainVariable

_APREPRO_HEADERS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
# Dakota writes variables by kind, whatever order its input file has.
_KINDS = (
    "continuous design",
    *("integer design", "integer set design", "text design", "real set design"),
    *("normal", "lognormal", "uniform", "gumbel", "weibull"),
    *("integer set uncertain", "text uncertain", "real set uncertain"),
)
_CONTINUOUS = ("continuous design", "normal", "lognormal", "uniform", "gumbel", "weibull")
# The bits of the active set vector.
_VALUE, _GRADIENT = 1, 2
_BRACKETED = re.compile(r"\[([^\[\]]*)\]")


class FunctionValue(NamedTuple):
    word: str
    label: str
    line: int
    text: str  # of the value and its label
    place: int  # among the file's values


def functions(simulator: Simulator, axes: Mapping[str, Axis]) -> dict[str, int]:
    """The size of each output that comes from the results file: those with no rule of their own."""
    return {
        name: rule.length(axes)
        for name, rule in simulator.outputs.items()
        if not (rule.regex or rule.column or rule.file)
    }


def order_warning(study: Study, component: Component) -> list[str]:
    """A driver that reads by line must know if the order is not that of the study file."""
    order = variable_order(study, component)
    if order == list(component.inputs):
        return []
    return [
        f"the parameters file has the order {', '.join(order)}, as in Dakota: continuous before "
        "discrete, and normal before bounded. List them under `inputs` to fix an order"
    ]


def format_parameters(
    study: Study, component: Component, given: Mapping[str, Any], evaluation_id: int
) -> str:
    """The parameters file. As in Dakota, it has no axes."""
    simulator = component.simulator
    aprepro = simulator.protocol == "dakota-aprepro"
    order = dict.fromkeys([*(simulator.inputs or variable_order(study, component)), *given])
    lists = {*study.axes, *vectors_among(given)}  # a vector's elements are there, one by one
    values = {name: given[name] for name in order if name not in lists}
    positions = [([*values].index(name) + 1, name) for name in _differentiable(study, component)]
    request = _VALUE + _GRADIENT * simulator.gradients
    labels = _labels(functions(simulator, study.axes))
    sections: dict[str, list[tuple[str, Any]]] = {
        "variables": list(values.items()),
        "functions": [(f"ASV_{i}:{label}", request) for i, label in enumerate(labels, 1)],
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


def parse_results(text: str, sizes: Mapping[str, int]) -> dict[str, list[FunctionValue]]:
    """The values of each function, of which a field has several. Raises ``ValueError``."""
    text = _from_json(text, sizes)
    if text.lstrip()[:4].lower() == "fail":
        raise ValueError(f"the driver reported {shorten(text)!r}")
    found, expected = _function_values(text), _labels(sizes)
    if len(found) != len(expected):
        raise ValueError(f"it holds {len(found)} value(s) and `outputs` lists {len(expected)}")
    ordered = iter(_in_order(found, expected, sizes))
    return {name: [next(ordered) for _ in range(size or 1)] for name, size in sizes.items()}


def parse_gradients(text: str, study: Study, component: Component) -> dict[tuple[str, str], Any]:
    """The words for each derivative, by output and input. A driver writes one ``[ ... ]`` for
    each value, in the same order, and any Hessians after them. Raises ``ValueError``."""
    sizes, names = functions(component.simulator, study.axes), _differentiable(study, component)
    text = _from_json(text, sizes)
    values, count = parse_results(text, sizes), len(_labels(sizes))
    rows = [row.split() for row in _BRACKETED.findall(re.split(r"\[\s*\[", text)[0])]
    if len(rows) != count:
        raise ValueError(f"there are {len(rows)} in [ ], and {count} were asked for")
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            problem = f"has {len(row)} value(s), for the {len(names)} derivative variables"
            raise ValueError(f"gradient {number} {problem}")
    return {
        (output, name): [rows[value.place][column] for value in elements]
        for output, elements in values.items()
        for column, name in enumerate(names)
    }


def _from_json(text: str, sizes: Mapping[str, int]) -> str:
    """Results in the JSON form of Dakota 6.21 and later, as the older text. Other text stays."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        results, labels = json.loads(text), _labels(sizes)
        if str(results.get("fail")).lower() in ("true", "1"):
            return "fail"
        values = [f"{results['functions'][label]} {label}" for label in labels]
        gradients = results.get("gradients") or {}
        rows = [" ".join(map(str, gradients[label])) for label in labels if label in gradients]
    except KeyError as error:
        raise ValueError(f"Dakota's JSON results have no {error}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"it does not hold Dakota's JSON results: {error}") from None
    return " ".join([*values, *(f"[ {row} ]" for row in rows)])


def _differentiable(study: Study, component: Component) -> list[str]:
    """The derivative variables, in the order of the parameters file."""
    kinds = _kinds(study, component)
    return [name for name in variable_order(study, component) if kinds[name] in _CONTINUOUS]


def _function_values(text: str) -> list[FunctionValue]:
    found: list[FunctionValue] = []
    for line, word in _words_before_gradients(text):
        if is_number(word) or COMPLEX.fullmatch(word):
            found.append(FunctionValue(word, "", line, word, len(found)))
        elif found and not found[-1].label and word.strip("*"):
            found[-1] = found[-1]._replace(label=word, text=f"{found[-1].text} {word}")
        else:
            raise ValueError(f"{shorten(word)!r} stands where a number should")
    return found


def _words_before_gradients(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        for word in line.split():
            if word.startswith("["):
                return
            yield number, word


def _in_order(
    found: Sequence[FunctionValue], expected: Sequence[str], sizes: Mapping[str, int]
) -> Sequence[FunctionValue]:
    """By label if each has its own, and else by position, unless a label says otherwise."""
    labels = [result.label for result in found]
    places = find_headings(expected, labels)
    if len(places) == len(expected):
        return [found[places[label][0]] for label in expected]
    owners = [name for name, size in sizes.items() for _ in range(size or 1)]
    named = {place: name for name, spots in find_headings(sizes, labels).items() for place in spots}
    owner_of = dict(zip(expected, owners, strict=True))
    named |= {place: owner_of[label] for label, spots in places.items() for place in spots}
    for place, name in sorted(named.items()):
        if owners[place] != name:
            raise ValueError(
                f"value {place + 1} has the label {shorten(labels[place])!r}, but "
                f"'{owners[place]}' stands there in `outputs`. List them in the driver's order, "
                "or label each by its name"
            )
    return found


def _labels(sizes: Mapping[str, int]) -> list[str]:
    """Dakota numbers the entries of a field from 1: gain_1, gain_2 and so on."""
    return [
        f"{name}_{i}" if size else name
        for name, size in sizes.items()
        for i in range(1, (size or 1) + 1)
    ]


def variable_order(study: Study, component: Component) -> list[str]:
    """The order of the variables in the parameters file."""
    if component.simulator.inputs:
        return list(component.inputs)
    kinds = _kinds(study, component)
    return sorted(component.inputs, key=lambda name: _KINDS.index(kinds[name]))


def _kinds(study: Study, component: Component) -> dict[str, str]:
    feeds = zip(component.inputs, component.uses[0].variables, strict=True)
    kinds = dict.fromkeys(study.tuned, "continuous design")
    kinds |= {name: _design_kind(variable) for name, variable in study.design.items()}
    kinds |= {name: _uncertain_kind(variable) for name, variable in study.uncertain.items()}
    return {name: kinds[feed] for name, feed in feeds}


def _design_kind(variable: DesignVariable) -> str:
    # An error takes a value off its steps, and a fixed number is a range of no width.
    if variable.error or (variable.value is not None and not variable.is_text):
        return "continuous design"
    if variable.step:
        return "integer design" if variable.is_count else "real set design"
    return f"{_set_kind(variable)} design" if variable.levels else "continuous design"


def _uncertain_kind(variable: UncertainVariable) -> str:
    if variable.levels:
        return f"{_set_kind(variable)} uncertain"
    return "uniform" if variable.range else variable.distribution


def _set_kind(variable: DesignVariable | UncertainVariable) -> str:
    return "text" if variable.is_text else "integer set" if variable.is_count else "real set"

"""The methods that a study can name."""

from collections.abc import Callable
from functools import partial

from hpcrobust.errors import InputError, suggest
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.methods.custom import Custom, ProposeFunction
from hpcrobust.optimize.methods.dra import DirectRobustness
from hpcrobust.optimize.methods.egro import Egro
from hpcrobust.optimize.methods.lhs import SpaceFilling
from hpcrobust.optimize.methods.mimarek import Mimarek1, Mimarek2
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.rules.rkg import RobustKnowledgeGradient
from hpcrobust.study.functions import load_function

_BUILT_IN: dict[str, Callable[[RobustProblem], Method]] = {
    "auto": Method,
    "egro": Egro,
    "mimarek1": Mimarek1,
    "mimarek2": Mimarek2,
    "rkg": partial(Method, rule=RobustKnowledgeGradient),
    "dra": DirectRobustness,
    "lhs": SpaceFilling,
}
_registered: dict[str, Callable[[RobustProblem], Method]] = {}


def register_method(name: str, propose: ProposeFunction) -> None:
    """Let studies in this process say ``method = name``.

    ``propose(study, component, runs, rng)`` returns the next run's inputs as a dict, or None to
    wait for pending runs. ``runs`` lists the component's ``(inputs, outputs)`` so far: outputs are
    None while pending and NaN after a failure. Keep no state and draw from ``rng``, and campaigns
    resume exactly. The recommendation comes from the usual surrogates.
    """
    if name.lower() in _BUILT_IN:
        raise InputError(f"'{name}' is a built-in method; choose another name")
    _registered[name] = partial(Custom, function=propose)


def make_method(problem: RobustProblem) -> Method:
    study = problem.study
    name = study.run.method
    if name.strip().lower() in _BUILT_IN.keys() - {"auto", "lhs"}:
        if study.objective.has_front:
            raise problem.refusal("one objective")
        if study.tuned:
            raise problem.refusal("a study without [tuned]")
    if maker := _registered.get(name) or _BUILT_IN.get(name.strip().lower()):
        return maker(problem)
    if ":" not in name:
        hint = suggest(name, [*_BUILT_IN, *_registered])
        raise study.mistake("run.method", f"unknown method '{name}'. {hint}")
    try:
        return Custom(problem, load_function(name, study.directory))
    except InputError as error:
        raise study.mistake("run.method", str(error)) from error

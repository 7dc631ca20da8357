"""A solver's ``requires``: rules on its inputs that no run may break."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from hpcrobust.study.formula import Formula, Scope, parse_constraint

_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")


@dataclass(frozen=True)
class Rule:
    """``excess`` is positive where an inequality is broken. For an equality it is the left side
    less the right."""

    text: str
    excess: Formula
    is_equality: bool
    is_strict: bool

    def within(self, scope: Scope) -> "Rule":
        return replace(self, excess=self.excess.within(scope))

    def variables(self, feeds: Mapping[str, str]) -> list[str]:
        """The variables that it reads, given the one that feeds each input."""
        return [feeds[name] for name in self.excess.names if name in feeds]


def parse_rule(text: str) -> Rule:
    """Parse a comparison or an equality, or raise ``ValueError`` saying where it goes wrong."""
    if {"'", '"'} & set(text):
        raise ValueError(f"{text!r} holds text, and a rule compares only numbers")
    # A comparison in brackets selects or chooses, and is not the rule's own.
    outside, count = text, 1
    while count:
        outside, count = _BRACKETS.subn(lambda match: " " * len(match[0]), outside)
    signs = re.findall(r"[<>=!]=|[<>=≤≥]", outside)
    if "=" in signs:
        raise ValueError(f"{text!r}: write == for an equality")
    if "==" not in signs:
        return Rule(text, parse_constraint(text), False, bool({"<", ">"} & set(signs)))
    if len(signs) > 1:
        raise ValueError(f"{text!r}: an equality stands alone; write a rule for each comparison")
    place = outside.index("==")
    try:
        return Rule(text, parse_constraint(f"{text[:place]}<{text[place + 1 :]}"), True, False)
    except ValueError as error:
        raise ValueError(str(error).replace("<=", "==")) from None

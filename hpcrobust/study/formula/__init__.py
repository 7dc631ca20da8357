"""Arithmetic on named numbers and arrays. Formulas are parsed here and never reach ``eval``.

``parser`` turns text into phrases, ``binding`` checks their shapes and makes the ``nodes`` that
compute, and ``pieces`` splits a formula at its kinks.
"""

from hpcrobust.study.formula.binding import CONSTANTS, Scope
from hpcrobust.study.formula.formula import (
    Formula,
    joint_pieces,
    parse_constraint,
    parse_formula,
    parse_jointly,
)
from hpcrobust.study.formula.pieces import Pieces

__all__ = [
    "CONSTANTS",
    "Formula",
    "Pieces",
    "Scope",
    "joint_pieces",
    "parse_constraint",
    "parse_formula",
    "parse_jointly",
]

"""Units in headings: whether two are the same, and the factor between them.

A general library would take C for a coulomb and rpm for rad/s, so only these few are known.
"""

import math
import unicodedata
from collections.abc import Sequence

_LIGHT = 299_792_458.0  # m/s
_PREFIXES = dict(zip("afpnumckMGT", (-18, -15, -12, -9, -6, -3, -2, 3, 6, 9, 12), strict=True))
_TAKE_PREFIXES = ("s", "m", "Hz", "V", "A", "W", "F", "H", "N", "Pa", "g", "J", "eV", "ohm", "rad")
# Each unit's base unit, and its size in that.
_UNITS = {
    prefix + base: (base, float(f"1e{power}"))
    for base in _TAKE_PREFIXES
    for prefix, power in (("", 0), *_PREFIXES.items())
} | {"min": ("s", 60.0), "h": ("s", 3600.0), "in": ("m", 0.0254), "deg": ("rad", math.pi / 180)}
_SPELLINGS = {
    "": "1 - a.u.",
    "s": "sec secs second seconds",
    "h": "hr hour hours",
    "m": "meter meters metre metres",
    "um": "micron microns",
    "in": "inch inches",
    "deg": "° degree degrees",
    "rad": "radian radians",
    "degC": "°c degc c celsius",
    "Hz": "hz hertz",
    "kHz": "khz",
    "GHz": "ghz",
    "THz": "thz",
    "Pa": "n/m^2 n/m2",
    "MPa": "n/mm^2 n/mm2",
    "V": "v volt volts",
    "dB": "db",
    "%": "percent",
}
_USUAL = {spelling: unit for unit, each in _SPELLINGS.items() for spelling in each.split()}
_CAPITALS = {unit.upper(): unit for unit in reversed(_UNITS)} | {"MHZ": "MHz", "MPA": "MPa"}


def spell_unit(unit: str) -> str:
    """One spelling for each unit, which is empty for none."""
    text = unicodedata.normalize("NFKC", unit).replace(" ", "")
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("Ω", "ohm").replace("Ohm", "ohm")
    usual = _USUAL.get(text.lower(), text)
    # A heading in capitals has MS for ms. MV stays what it is.
    return usual if usual in _UNITS or not usual.isupper() else _CAPITALS.get(usual, usual)


def is_known_unit(text: str) -> bool:
    """Whether the text is beyond doubt a unit, as ms is. In v(in) and Cd(f) it is none."""
    return len(text) > 1 and text != "in" and spell_unit(text) in _UNITS


def units_differ(one: str, other: str) -> bool:
    """Whether both are given, and are not the same."""
    one, other = spell_unit(one), spell_unit(other)
    return bool(one and other) and one != other


def convert(values: Sequence[float], given: str, wanted: str) -> list[float] | None:
    """The values in another unit, if that is known. A wavelength is that in vacuum."""
    if not units_differ(given, wanted):
        return list(values)
    old, new = _UNITS.get(spell_unit(given)), _UNITS.get(spell_unit(wanted))
    if old and new and old[0] == new[0]:
        return [value * old[1] / new[1] for value in values]
    if old and new and {old[0], new[0]} == {"m", "Hz"}:
        return [_LIGHT / (value * old[1] * new[1]) if value else math.inf for value in values]
    return None

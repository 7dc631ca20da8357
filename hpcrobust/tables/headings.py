"""Match the names that a study uses to the headings that a file has."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from hpcrobust.tables.units import is_known_unit

_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_LONGEST = 200


def find_headings(names: Collection[str], headings: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the headings that fit each name best. Names that none fits are left out.

    An exact heading beats one with a unit after it, which beats one in another case.
    """
    found: dict[str, list[int]] = {}
    free = {index: text for index, text in enumerate(headings) if 0 < len(text) <= _LONGEST}
    for spell, drop_unit in _SPELLINGS:
        if len(found) == len(names) or not free:
            break
        places: dict[str, list[int]] = {}
        for index, text in free.items():
            places.setdefault(spell(split_unit(text)[0] if drop_unit else text), []).append(index)
        # Both t and T may be names, and one heading must not serve for both.
        spellings = {name: spell(name) for name in names if name not in found}
        counts = Counter(spellings.values())
        for name, spelling in spellings.items():
            if spelling in places and counts[spelling] == 1:
                found[name] = places[spelling]
                for index in found[name]:
                    del free[index]
    return found


def heading_distance(name: str, heading: str) -> int:
    """0 for a heading that is the name exactly, and more for each looser fit."""
    fits = (
        spell(name) == spell(split_unit(heading)[0] if drop_unit else heading)
        for spell, drop_unit in _SPELLINGS
    )
    return next((rank for rank, fit in enumerate(fits) if fit), len(_SPELLINGS))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in ``width (um)`` or ``width [um]``."""
    match = _UNIT.fullmatch(_tidy(heading))
    return (match[1], (match[2] or match[3] or "").strip()) if match else (heading, "")


def unit_of(heading: str, name: str) -> str:
    """The unit in the heading that fits a name. In ``v(out)``, the brackets hold none."""
    unit = split_unit(heading)[1]
    is_in_name = split_unit(name)[1] and not re.search(r"\s[(\[]|\[", name)
    return "" if "=" in unit or unit.isdigit() or (is_in_name and not is_known_unit(unit)) else unit


def _tidy(text: str) -> str:
    if not text.isascii():
        visible = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
        text = unicodedata.normalize("NFKC", visible)
    return " ".join(text.split()).strip("\"'")


def _fold(text: str) -> str:
    return re.sub(r"[ -]", "_", _tidy(text).casefold())


# From the closest fit to the loosest: how both are spelt, and whether the heading loses its unit.
_SPELLINGS = ((_tidy, False), (_tidy, True), (_fold, False), (_fold, True))

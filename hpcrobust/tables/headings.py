"""Match the names that a study uses to the headings that a file has."""

import re
import unicodedata
from collections.abc import Collection, Sequence

_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_LONGEST = 200


def find_headings(names: Collection[str], headings: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the headings that fit each name best. Names that none fits are left out.

    An exact heading beats one in another case, which beats one with a unit after it.
    """
    found: dict[str, list[int]] = {}
    free = {index: text for index, text in enumerate(headings) if 0 < len(text) <= _LONGEST}
    for spell, drop_unit in ((_tidy, False), (_fold, False), (_tidy, True), (_fold, True)):
        places: dict[str, list[int]] = {}
        for index, text in free.items():
            places.setdefault(spell(split_unit(text)[0] if drop_unit else text), []).append(index)
        # Both t and T may be names, and one heading must not serve for both.
        spellings = {name: spell(name) for name in names if name not in found}
        for name, spelling in spellings.items():
            if spelling in places and list(spellings.values()).count(spelling) == 1:
                found[name] = places[spelling]
                for index in found[name]:
                    del free[index]
    return found


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in ``width (um)`` or ``width [um]``."""
    match = _UNIT.fullmatch(_tidy(heading))
    return (match[1], (match[2] or match[3] or "").strip()) if match else (heading, "")


def _tidy(text: str) -> str:
    visible = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFKC", visible).split()).strip("\"'")


def _fold(text: str) -> str:
    return re.sub(r"[ -]", "_", _tidy(text).casefold())

"""Reading the options in ``#SBATCH`` lines."""

import os
import re
import shlex
from collections.abc import Iterable

_SHORT = {"account": "A", "clusters": "M", "exclude": "x", "hold": "H", "partition": "p"}
_SHORT |= {"qos": "q"}
# sbatch takes any unambiguous start of a long option. Those read here are so from this length.
_FEWEST_LETTERS, _FEWEST_OTHERWISE = {"clusters": 7, "exclude": 6}, 3


def option_in(directives: Iterable[str], name: str) -> str | None:
    """The last value that is given to an option, in its long or short form; None if it has none."""
    words = [word for line in directives for word in _split(line)]
    value = None
    for word, following in zip(words, [*words[1:], ""], strict=False):
        key, equals, attached = word.removeprefix("--").partition("=")
        if word.startswith("--"):
            if name.startswith(key) and len(key) >= _FEWEST_LETTERS.get(name, _FEWEST_OTHERWISE):
                value = attached if equals else following
        elif name in _SHORT and word.startswith(f"-{_SHORT[name]}"):
            value = word[2:] or following
    return value


def clusters_asked(directives: Iterable[str]) -> str:
    """The value of ``--clusters``, or else the user's default for it."""
    return option_in(directives, "clusters") or os.environ.get("SLURM_CLUSTERS", "")


def spans_clusters(directives: Iterable[str]) -> bool:
    """Whether Slurm chooses among clusters. A job can depend only on one of its own."""
    clusters = clusters_asked(directives)
    return "," in clusters or clusters == "all"


def directives_of(script: str) -> list[str]:
    return re.findall(r"^#SBATCH\s+(.*)", script, re.M)


def _split(line: str) -> list[str]:
    try:
        return shlex.split(line, comments=True)
    except ValueError:
        return line.split()  # sbatch will name the unmatched quote

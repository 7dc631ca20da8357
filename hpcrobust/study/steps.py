"""How a solver is started: the keys of one step. A plain ``command`` is a single step."""

import re
import shlex
import signal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from hpcrobust.errors import suggest
from hpcrobust.study.outputs import Text
from hpcrobust.study.slurm import SlurmSettings
from hpcrobust.study.table import ONE_OR_MANY, Count, KeyMistakeError, Seconds, Table

_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|[12&]?>.*|<.*")
_SIGNALS = ("USR1", "USR2", "TERM", "INT", "HUP", "QUIT", "ALRM", "XCPU", "URG", "TSTP")
_OF_THE_CAMPAIGN = ("site", "controller", "poll", "interface")


def _words(command: str) -> list[str]:
    """Split as a shell does, and also at the no-break spaces of a line pasted from a page."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace, lexer.whitespace_split = lexer.whitespace + "\u00a0", True
    lexer.commenters = ""
    return list(lexer)


def _split_command(command: Any) -> Any:
    if isinstance(command, str):
        try:
            words = _words(command)
        except ValueError as error:
            raise ValueError(f"cannot be split into arguments: {str(error).lower()}") from None
        unquoted = re.sub(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", "_", command).split()
        if syntax := next(filter(_SHELL_SYNTAX.fullmatch, unquoted), None):
            raise ValueError(f"runs without a shell, so {syntax!r} cannot work: put it in a script")
        command = words
    if not isinstance(command, list | tuple):
        raise ValueError(f"should be one string or a list of arguments, not {command!r}")
    if not command or not command[0]:
        raise ValueError("is empty")
    words = [str(word) if type(word) in (int, float) else word for word in command]
    if any("\0" in str(word) for word in words):
        raise ValueError("holds a null character")
    return words


def _read_restart(value: Any) -> bool | tuple[str, ...]:
    if isinstance(value, bool):
        return value
    if str(value).strip().lower() in ("true", "false"):
        raise ValueError(f"should be a command, or {value.strip().lower()} without quotes")
    return tuple(map(str, _split_command(value)))


def _read_signal(value: Any) -> str:
    names = {str(getattr(signal, f"SIG{name}", "")): name for name in _SIGNALS}
    name = str(value).strip().upper().removeprefix("SIG")
    if (name := names.get(name, name)) not in _SIGNALS:
        raise ValueError(f"{value!r} is no signal to save at. {suggest(name, _SIGNALS)}")
    return name


def _check_step_name(name: str) -> str:
    # It becomes a part of the names of files and jobs.
    if not re.fullmatch(r"[^\W\d_][\w-]{0,39}", name):
        raise ValueError(f"{name!r} is no name: use a letter, then letters, digits, '_' and '-'")
    return name


Texts = Annotated[tuple[Text, ...], ONE_OR_MANY]
Command = Annotated[tuple[str, ...], BeforeValidator(_split_command)]


class CheckpointSignal(Table):
    """The signal at which a solver saves its place, and how long before its job's limit."""

    signal: Annotated[str, BeforeValidator(_read_signal)] = "USR1"
    before: Seconds = 300.0


class StepKeys(Table):
    """What a step shares with a solver that has no steps."""

    command: Command | None = None
    restart: Annotated[bool | tuple[str, ...], PlainValidator(_read_restart)] = False
    checkpoint: CheckpointSignal | None = None
    fallback: Command | None = None
    timeout: Seconds | None = None
    retry_on: Texts = ()
    fail_on: Texts = ()
    max_parallel: Count | None = None

    @property
    def restarts(self) -> bool:
        """Whether a repeat goes on from where the last start ended."""
        return bool(self.restart or self.checkpoint)

    @model_validator(mode="after")
    def _check_restart(self) -> Self:
        if self.checkpoint and "restart" in self.model_fields_set and not self.restart:
            raise KeyMistakeError("checkpoint", "is of no use with restart = false")
        return self


class SolverStep(StepKeys):
    """One of a solver's [[steps]]."""

    name: Annotated[str, AfterValidator(_check_step_name)]
    slurm: SlurmSettings = Field(default_factory=SlurmSettings)

    def command_for(self, *, is_repeat: bool, is_fallback: bool) -> tuple[str, ...]:
        """Empty for a Python function."""
        if is_repeat and isinstance(self.restart, tuple):
            return self.restart
        return (self.fallback if is_fallback else self.command) or ()

    @property
    def commands(self) -> dict[str, tuple[str, ...]]:
        """All that it may run, by key."""
        given = {"command": self.command, "restart": self.restart, "fallback": self.fallback}
        return {key: words for key, words in given.items() if isinstance(words, tuple)}

    def label(self, reason: str) -> str:
        """A reason with the name of this step in front, if it has one."""
        return f"step '{self.name}': {reason}" if self.name and reason else reason

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.command:
            raise KeyMistakeError("command", f"is missing in step '{self.name}'")
        for key in sorted(self.slurm.model_fields_set.intersection(_OF_THE_CAMPAIGN)):
            raise KeyMistakeError(f"slurm.{key}", "is for the whole campaign: put it under [slurm]")
        return self

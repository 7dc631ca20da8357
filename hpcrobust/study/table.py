"""The base of every table in a study file, and the kinds of value that they share."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpcrobust.errors import suggest
from hpcrobust.study.quantities import parse_duration

NAME_PATTERN = r"[^\W\d_]\w*"
# Just below the largest float, which a whole number in TOML may exceed.
LARGEST_NUMBER = 1e300


class KeyMistakeError(ValueError):
    """A mistake at ``key``, which lies below the table that is being checked."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Table(BaseModel):
    """An unchanging table that refuses unknown keys and names the nearest known one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        """Turn a short way of writing this table into a mapping."""
        return data

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        data = cls.expand_shorthand(data)
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    hint = suggest(str(key), cls.model_fields)
                    raise KeyMistakeError(str(key), f"unknown key. {hint}")
        return data


def one_of(*choices: str) -> BeforeValidator:
    """Accept only these words, in any case."""

    def check(value: Any) -> str:
        word = str(value).strip().lower().replace("_", "-")
        if word not in choices:
            raise ValueError(f"{value!r} is not a choice here. {suggest(word, choices)}")
        return word

    return BeforeValidator(check)


def _check_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(f"{name!r} is no name: use a letter, then letters, digits and '_'")
    return name


def _refuse_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | Mapping) else value


NO_TRUTH_VALUE = BeforeValidator(_refuse_truth_value)
Name = Annotated[str, AfterValidator(_check_name)]
Number = Annotated[float, NO_TRUTH_VALUE]
Integer = Annotated[int, NO_TRUTH_VALUE]
Count = Annotated[Integer, Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(lambda text: parse_duration(text))]
Scale = Annotated[Literal["linear", "log"], one_of("linear", "log")]
ONE_OR_MANY = BeforeValidator(_as_list)

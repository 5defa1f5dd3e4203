"""Strict, frozen records for the tables of a TOML file, and their errors in plain words."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from flightstack.errors import InputError

_NEAR = 0.75  # difflib's ratio: one wrong letter in four


class Settings(BaseModel):
    """A table. Unknown keys, NaN and text in place of a number are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _take_numpy_values(cls, data: Any) -> Any:
        return plain(data)


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _as_triple(value: Any) -> Any:
    value = _as_tuple(value)
    if not isinstance(value, tuple) or len(value) != 3:
        raise ValueError(f"must be three numbers, [x, y, z], not {_brief(value)}")
    return value


Item = TypeVar("Item")
Many = Annotated[tuple[Item, ...], BeforeValidator(_as_tuple)]
Triple = Annotated[tuple[Item, Item, Item], BeforeValidator(_as_triple)]
# No quantity of ours comes near a million, and the bound keeps every product finite.
Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Positive = Annotated[float, Field(gt=0.0, le=1e6)]
NonNegative = Annotated[float, Field(ge=0.0, le=1e6)]
Share = Annotated[float, Field(ge=0.0, le=1.0)]
Vector = Triple[Number]

Table = TypeVar("Table", bound=Settings)


def plain(value: Any) -> Any:
    """The same data with Python's numbers and lists in place of NumPy's, at any depth."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def validate(
    table: type[Table], data: Any, file: str | Path | None = None, prefix: str = ""
) -> Table:
    """Build `table` from parsed TOML, or raise an InputError that names file, key and cause."""
    try:
        return table.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also leaves the right one missing; the misspelling is the cause.
    error = next((each for each in errors if each["type"] == "extra_forbidden"), errors[0])
    key, owner = _locate(table, error["loc"], prefix)
    raise InputError(_cause(error, owner), file, key)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest right one, or all of them."""
    names = sorted(choices)
    typed, by_lower_case = word.strip().lower(), {name.lower(): name for name in names}
    # Near misses only: a slip of a letter or two, or the right name with a word more or less.
    near = get_close_matches(typed, by_lower_case, n=1, cutoff=_NEAR) or [
        name for name in by_lower_case if _one_word_apart(typed, name)
    ]
    if len(near) == 1:
        return f"did you mean '{by_lower_case[near[0]]}'?"
    return f"choose from {', '.join(names)}"


def _one_word_apart(first: str, second: str) -> bool:
    shorter, longer = sorted((first.split("_"), second.split("_")), key=len)
    return shorter in (longer[1:], longer[:-1])


def _tables_in(annotation: Any) -> Iterator[type[Settings]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _keys(table: type[Settings]) -> Mapping[str, Any]:
    return {field.alias or name: field for name, field in table.model_fields.items()}


def _locate(
    table: type[Settings], location: tuple[int | str, ...], key: str
) -> tuple[str, type[Settings]]:
    """The dotted key, counting list entries from 1, and the table that holds its last part."""
    owner, candidates = table, [table]
    for part in location:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif len(candidates) > 1:  # pydantic names the member of a union by its tag
            candidates = [
                each
                for each in candidates
                if any(part in get_args(field.annotation) for field in each.model_fields.values())
            ]
        else:
            key += f".{part}"
            owner = candidates[0] if candidates else owner
            field = _keys(owner).get(part)
            candidates = list(_tables_in(field.annotation)) if field else []
    return key.removeprefix("."), owner


def _cause(error: ErrorDetails, owner: type[Settings]) -> str:
    context, value = error.get("ctx", {}), error["input"]
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key; {suggest(str(error['loc'][-1]), _keys(owner))}"
        case "missing":
            return "is required"
        case "value_error":
            return str(context["error"])
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required"
        case "union_tag_invalid":
            choices = context["expected_tags"].replace("'", "").split(", ")
            name = context["discriminator"].strip("'")
            return f"unknown {name} = {_brief(context['tag'])}; {suggest(context['tag'], choices)}"
        case "literal_error" if isinstance(value, str):
            choices = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
            if value.strip().isdecimal() and value.strip() in choices:
                return f"must be a number: write {value.strip()} without quotes"
            return f"unknown value {_brief(value)}; {suggest(value, choices)}"
        case "model_type" | "model_attributes_type" | "dict_type":
            return f"must be a table, not {_brief(value)}"
        case "tuple_type":
            return f"must be a list (for tables, write [[name]]), not {_brief(value)}"
        case "string_too_short" if not value:
            return "is empty"
        case "too_short":
            return f"needs at least {context['min_length']} entries"
        case "too_long":
            return f"may have at most {context['max_length']} entries"
    return f"{error['msg'].replace('Input should', 'must')}, not {_brief(value)}"


def _brief(value: Any) -> str:
    text = repr(list(value) if isinstance(value, tuple) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."

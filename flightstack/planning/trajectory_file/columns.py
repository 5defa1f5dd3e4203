"""What the columns of a trajectory file mean: their names in each known form, and their units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Literal

from pydantic import field_validator

from flightstack.config.schema import Settings, suggest

POSITION, VELOCITY, ATTITUDE = ("x", "y", "z"), ("vx", "vy", "vz"), ("qw", "qx", "qy", "qz")
QUANTITIES = ("t", *POSITION, "yaw", *VELOCITY, *ATTITUDE)
TUM = ("t", *POSITION, "qx", "qy", "qz", "qw")

_TIME = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_ANGLE = {"rad": 1.0, "deg": math.pi / 180.0, "°": math.pi / 180.0}
_SPEED = {name + per: size for name, size in _LENGTH.items() for per in ("/s", "s^-1")}
_UNITS = (
    {"t": _TIME, "yaw": _ANGLE} | dict.fromkeys(POSITION, _LENGTH) | dict.fromkeys(VELOCITY, _SPEED)
)

# Each spelling, without its separators. "rsr" and "rs" are EuRoC's.
_ROS_POSES = ("pose", "fieldpose", "fieldposepose")  # "field." is from `rostopic echo -p`
_POSITION_PREFIXES = (
    *("", "p", "t", "pos", "position", "prsr", "fieldtransformtranslation"),
    *(f"{pose}position" for pose in _ROS_POSES),
)
_ATTITUDE_PREFIXES = (
    *("q", "quat", "quaternion", "orientation", "qrs", "fieldtransformrotation"),
    *(f"{pose}orientation" for pose in _ROS_POSES),
)
_SPELLINGS = (
    dict.fromkeys(("t", "time", "timestamp", "stamp"), "t")
    | dict.fromkeys(("yaw", "psi", "heading"), "yaw")
    | {prefix + axis: axis for prefix in _POSITION_PREFIXES for axis in "xyz"}
    | {prefix + axis: f"v{axis}" for prefix in ("v", "vel", "velocity", "vrsr") for axis in "xyz"}
    | {prefix + axis: f"q{axis}" for prefix in _ATTITUDE_PREFIXES for axis in "wxyz"}
)
# What planners and data sets write besides. All of it follows from the path, or is a sensor's.
_OTHERS = re.compile(
    r"(w|omega|a|acc|accel|acceleration|alin|arot|j|jerk|s|snap|bwrss|barss)[xyz]"
    r"|(u|f|motor|thrust)[0-9]|thrust|roll|pitch|(roll|pitch|yaw)(rate|dot)|[vsuapqr]|speed"
)
_VERSION_1 = {*QUANTITIES, "yaw_deg", "wx", "wy", "wz", "thrust", ""}
_HEADING = re.compile(r"(.*?)(?:[(\[]([^()\[\]]*)[)\]])?")
_COEFFICIENT = re.compile(r"(x|y|z|yaw)\^([0-9]{1,2})")


class TableFormat(Settings):
    """The keys of a step that say how to read its file, where the file does not."""

    # Either {quantity = "its heading"}, or the quantity of each column in turn, "" to skip one.
    columns: dict[str, str] | tuple[str, ...] | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    length_unit: Literal["m", "cm", "mm"] | None = None
    angle_unit: Literal["rad", "deg"] | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _name_quantities(cls, columns: Any) -> Any:
        if columns is None:
            return None
        headings = columns.values() if isinstance(columns, dict) else columns
        if not isinstance(columns, dict | list | tuple) or not all(
            isinstance(each, str) for each in headings
        ):
            raise ValueError('must be a table such as {t = "stamp"}, or a list such as ["t", "x"]')
        for name in columns:
            if name and name not in QUANTITIES:
                raise ValueError(f"unknown quantity {quoted(name)}; {suggest(name, QUANTITIES)}")
        return columns if isinstance(columns, dict) else tuple(columns)


@dataclass(frozen=True)
class Column:
    index: int
    unit: float | None  # to SI; None if neither the file nor the step says


@dataclass(frozen=True)
class Layout:
    columns: dict[str, Column]  # by quantity, or by a coefficient's name such as "x^2"
    ignored: tuple[str, ...]  # headings
    version_1: bool  # format version 1 read such a file, and ignored its velocity and attitude


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")


def _name_and_unit(cell: str) -> tuple[str, str]:
    """Of a heading such as 'P_x (m)' or 'time_ms': ('px', 'm') and ('time', 'ms')."""
    match = _HEADING.fullmatch(cell.lstrip("#% ").strip().lower())
    name, unit = (match[1], (match[2] or "").replace(" ", "")) if match else (cell, "")
    *words, last = re.split(r"[ _.-]+", name.strip())
    stem = "".join(words)
    if last in _UNITS.get(_SPELLINGS.get(stem, ""), ()):
        return stem, unit or last
    return stem + last, unit


def is_euroc(headings: Sequence[str]) -> bool:
    return any(_name_and_unit(cell)[0] == "prsrx" for cell in headings)


def is_known(cell: str, table_format: TableFormat) -> bool:
    name = _name_and_unit(cell)[0]
    named = table_format.columns.values() if isinstance(table_format.columns, dict) else ()
    return (
        name in _SPELLINGS
        or name == "duration"
        or bool(_COEFFICIENT.fullmatch(name))
        or any(_is_heading(cell, each) for each in named)
    )


def _is_heading(cell: str, given: str) -> bool:
    return bool(cell) and _name_and_unit(cell)[0] == _name_and_unit(given)[0]


def layout_of(headings: Sequence[str], table_format: TableFormat) -> Layout:
    """Raises ValueError with the cause."""
    quantities = _quantities(headings, table_format)
    columns = {}
    for index, (cell, quantity) in enumerate(zip(headings, quantities, strict=True)):
        if quantity in columns:
            raise ValueError(f"the column '{quantity}' is there twice")
        if quantity:
            columns[quantity] = Column(index, _unit(cell, quantity, table_format))
    ignored = tuple(
        cell for cell, name in zip(headings, quantities, strict=True) if cell and not name
    )
    polynomial = any(map(_COEFFICIENT.fullmatch, columns))
    if table_format.columns is None and not polynomial:
        _refuse_typos(ignored, columns)
    for name in ("duration",) if polynomial else ("t", *POSITION):
        if name not in columns:
            hint = (
                "" if polynomial else "; if it has another name, give it in the step's key columns"
            )
            raise ValueError(f"the column '{name}' is required{hint}")
    return Layout(columns, ignored, _is_version_1(headings, columns, table_format))


def _is_version_1(
    headings: Sequence[str], columns: dict[str, Column], table_format: TableFormat
) -> bool:
    names = (re.split(r"[(\[]", cell.lower())[0].strip() for cell in headings)
    return (
        _VERSION_1.issuperset(re.sub(r"[ -]+", "_", name) for name in names)
        and all(columns[name].unit in (None, 1.0) for name in ("t", *POSITION))
        and all(getattr(table_format, key) is None for key in TableFormat.model_fields)
    )


def _quantities(headings: Sequence[str], table_format: TableFormat) -> list[str]:
    given = table_format.columns
    if isinstance(given, tuple):
        if len(given) > len(headings):
            raise ValueError(
                f"has {len(headings)} columns, but the step's key columns names {len(given)}"
            )
        return [*given, *[""] * (len(headings) - len(given))]
    names = [_name_and_unit(cell)[0] for cell in headings]
    if any(map(_COEFFICIENT.fullmatch, names)):
        return [
            each if each == "duration" or _COEFFICIENT.fullmatch(each) else "" for each in names
        ]
    given = given or {}
    quantities = [_SPELLINGS.get(name, "") for name in names]
    quantities = ["" if each in given else each for each in quantities]
    for quantity, heading in given.items():
        matches = [index for index, cell in enumerate(headings) if _is_heading(cell, heading)]
        if heading and not matches:
            hint = suggest(heading, filter(None, headings))
            raise ValueError(f"has no column {quoted(heading)} for columns.{quantity}; {hint}")
        for index in matches:
            quantities[index] = quantity
    return quantities


def _unit(cell: str, quantity: str, table_format: TableFormat) -> float | None:
    units, written = _UNITS.get(quantity), _name_and_unit(cell)[1]
    if units is None:
        return 1.0
    key = {"t": "time_unit", "yaw": "angle_unit"}.get(quantity, "length_unit")
    stated = getattr(table_format, key)
    stated = stated and (_LENGTH if quantity in VELOCITY else units)[stated]
    if written and written not in units:
        if quantity in VELOCITY:  # version 1 never looked at it
            return math.nan
        raise ValueError(
            f"the column {quoted(cell)} must be in {' or '.join(filter(str.isascii, units))}"
        )
    if written and stated and units[written] != stated:
        raise ValueError(f"the column {quoted(cell)} contradicts the step's key {key}")
    return units[written] if written else stated


def _refuse_typos(ignored: Sequence[str], columns: dict[str, Column]) -> None:
    """A name that is nearly that of something missing must not be dropped."""
    missing = {name: each for name, each in _SPELLINGS.items() if each not in columns}
    missing |= {} if "yaw" in columns else {"yawdeg": "yaw_deg", "yawrad": "yaw"}
    missing |= {} if "z" in columns else {"height": "z", "altitude": "z"}
    for cell in ignored:
        name = _name_and_unit(cell)[0]
        alike = [each for each in missing if _one_slip_apart(name, each)]
        if alike and not _OTHERS.fullmatch(name):
            meant = missing[get_close_matches(name, alike, n=1, cutoff=0.0)[0]]
            raise ValueError(
                f"unknown column {quoted(cell)}; did you mean '{meant}'? To leave it out, give the "
                "step the key columns = {}"
            )


def _one_slip_apart(first: str, second: str) -> bool:
    """Whether one letter is wrong, missing, added or swapped with its neighbour."""
    if min(len(first), len(second)) < 2:
        return False
    same = next((i for i, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), None)
    if same is None:
        return abs(len(first) - len(second)) <= 1
    a, b = first[same:], second[same:]
    slips = (a[1:] == b[1:] and len(first) > 2, a[1:] == b, a == b[1:], a[1::-1] + a[2:] == b)
    return any(slips)

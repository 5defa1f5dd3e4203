"""Reads a trajectory from CSV as scripts and spreadsheets save it, and guesses at nothing."""

import csv
import io
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from flightstack.arrays import Array
from flightstack.config.schema import suggest
from flightstack.config.text import read_text
from flightstack.errors import InputError

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_SECONDS = 4 * 3600.0
MAX_TITLE_LINES = 100
_LINE_MAX = 10_000  # characters
_TIME_MAX = 1e11  # s, which leaves room for Unix time
_VALUE_MAX = 1e6

_REQUIRED = ("t", "x", "y", "z")
_UNITS = {"t": ("s",), "x": ("m",), "y": ("m",), "z": ("m",), "yaw": ("rad", "deg", "°")}
# `flightstack plan` writes these too; they follow from the others.
_IGNORED = ("vx", "vy", "vz", "qw", "qx", "qy", "qz", "wx", "wy", "wz", "thrust")
_NAMES = (*_UNITS, "yaw_deg", *_IGNORED)
# Names that are too unlike ours for `suggest` to find.
_SYNONYMS = {"time": "t", "timestamp": "t", "psi": "yaw", "heading": "yaw", "height": "z"} | {
    prefix + axis: axis for prefix in ("p", "p_", "pos", "pos_", "position_") for axis in "xyz"
}
_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADING = re.compile(r"(.*?)(?:[(\[]\s*(\S*)\s*[)\]])?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})


@dataclass(frozen=True, slots=True)
class TrajectoryTable:
    time: Array  # s, strictly increasing, from any origin; at least two rows
    position: Array  # m, world; rows × 3
    yaw: Array | None  # rad


@dataclass(frozen=True, slots=True)
class _Header:
    line: int  # counted from 1
    delimiter: str
    names: list[str]  # of every column, in lower case; empty where a column has none
    yaw_unit: str  # empty if the file does not say


def read_trajectory(path: str | Path) -> TrajectoryTable:
    """Read the columns t, x, y, z and, if present, yaw or yaw_deg."""
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + MAX_TITLE_LINES:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows", path)
    header = _find_header(text, path)
    wanted = [name for name in _UNITS if name in header.names]
    columns = [(name, header.names.index(name)) for name in wanted]
    numbers, values, lines = _Numbers(path), array("d"), array("q")
    for line, cells in _rows(text, header, path):
        values.extend([numbers.parse(cells[index], line, name) for name, index in columns])
        lines.append(line)
    numbers.check_marks()
    if len(lines) < 2:
        raise InputError(f"needs at least two rows under its header, not {len(lines)}", path)

    table = np.array(values).reshape(len(lines), len(wanted))
    _check_time(table[:, 0], lines, path)
    yaw = _radians(table[:, 4], header.yaw_unit, lines, path) if "yaw" in wanted else None
    return TrajectoryTable(table[:, 0], table[:, 1:4], yaw)


def _lines(text: str, path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.StringIO(text), start=1):
        if len(line) > _LINE_MAX:
            cause = f"is longer than the limit of {_LINE_MAX:,} characters"
            raise InputError(cause, path, f"line {number}")
        yield number, line if line.isascii() else line.translate(_PLAIN)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split()).replace(" (", "(").replace(" [", "[")
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _heading(cell: str) -> tuple[str, str]:
    """The name and unit of a heading such as 'X (m)'."""
    match = _HEADING.fullmatch(cell.lower())
    name, unit = (match[1].strip(), match[2] or "") if match else (cell, "")
    name = re.sub(r"[ -]+", "_", name)
    return ("yaw", unit or "deg") if name == "yaw_deg" and unit != "rad" else (name, unit)


def _find_header(text: str, path: Path) -> _Header:
    """Of the lines above the first row of numbers, the last with the most known names."""
    best: tuple[int, int, int, str, list[str]] | None = None
    for number, line in islice(_lines(text, path), MAX_TITLE_LINES):
        # NumPy's savetxt writes the header as a comment.
        splits = {each: _split(line.lstrip("#%"), each) for each in _DELIMITERS}
        if not line.startswith(("#", "%")) and any(
            sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 4 for cells in splits.values()
        ):
            break
        for delimiter, cells in reversed(splits.items()):
            names = {_heading(cell)[0] for cell in cells} - {""}
            known = len(names.intersection(_NAMES)) + len(names.intersection(_SYNONYMS))
            plausible = known >= 2 or (len(names) >= 4 and delimiter != " ")
            rank = (known, number, -len(names) if delimiter == " " else 0)
            if plausible and (best is None or rank >= best[:3]):
                best = (*rank, delimiter, cells)
    if best is None:
        raise InputError("has no header above its numbers; it needs one such as t,x,y,z", path)
    _, number, _, delimiter, cells = best
    return _Header(number, delimiter, *_check_headings(cells, path, f"line {number}"))


def _check_headings(cells: list[str], path: Path, where: str) -> tuple[list[str], str]:
    headings = [_heading(cell) for cell in cells]
    names = [name for name, _ in headings]
    for cell, (name, unit) in zip(cells, headings, strict=True):
        if cell and name not in _NAMES:
            hint = suggest(_SYNONYMS.get(name, name), _NAMES)
            raise InputError(f"unknown column {_quoted(cell)}; {hint}", path, where)
        if name and names.count(name) > 1:
            raise InputError(f"the column '{name}' is there twice", path, where)
        if unit and name in _UNITS and unit not in _UNITS[name]:
            allowed = " or ".join(_UNITS[name][:2])
            raise InputError(f"the column {_quoted(cell)} must be in {allowed}", path, where)
    if missing := [name for name in _REQUIRED if name not in names]:
        raise InputError(f"the column '{missing[0]}' is required", path, where)
    return names, dict(headings).get("yaw", "")


def _rows(text: str, header: _Header, path: Path) -> Iterator[tuple[int, list[str]]]:
    names = header.names
    width = max(index for index, name in enumerate(names) if name) + 1
    unnamed = [index for index in range(width) if not names[index]]
    for number, line in islice(_lines(text, path), header.line, None):
        cells, start = _split(line, header.delimiter), line.lstrip()
        # A row may also begin with a spreadsheet's error, such as #REF!, and must not vanish.
        comment = start.startswith("# ") or (
            start.startswith("#") and not any(map(_NUMBER.fullmatch, cells))
        )
        if comment or not any(cells):
            continue
        if len(cells) < width or any(cells[width:]):
            count = max(index for index, cell in enumerate(cells) if cell) + 1
            cause = f"ends at column {count}, but the header at column {width}"
            if count > width and header.delimiter == ",":
                cause += "; with decimal commas, separate the columns by semicolons"
            raise InputError(cause, path, f"line {number}")
        for index in unnamed:
            # pandas and R number the rows in a first column without a name.
            if cells[index] and not (index == 0 and cells[0].isdecimal()):
                raise InputError(f"column {index + 1} has no name", path, f"line {number}")
        yield number, cells


class _Numbers:
    """Parses cells, and keeps the evidence of which mark is the decimal one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._first: dict[str, tuple[str, int, str]] = {}  # by mark: cell, line and column
        self._comma_is_decimal = False

    def parse(self, cell: str, line: int, column: str) -> float:
        if not _NUMBER.fullmatch(cell):
            cause = f"must be a finite number, not {_quoted(cell)}" if cell else "is empty"
            if "," in cell and "." in cell:
                cause += "; leave out thousands separators"
            raise InputError(cause, self._path, _place(line, column))
        if "," in cell:
            self._first.setdefault(",", (cell, line, column))
            self._comma_is_decimal = self._comma_is_decimal or not _THOUSANDS.fullmatch(cell)
        elif "." not in self._first and "." in cell:
            self._first["."] = (cell, line, column)
        value, limit = float(cell.replace(",", ".")), _TIME_MAX if column == "t" else _VALUE_MAX
        if abs(value) > limit:
            cause = f"{_quoted(cell)} is beyond the limit of ±{limit:g}; units are SI"
            raise InputError(cause, self._path, _place(line, column))
        return value

    def check_marks(self) -> None:
        if "," not in self._first:
            return
        cell, line, column = self._first[","]
        if "." in self._first:
            other, other_line, _ = self._first["."]
            cause = (
                f"{_quoted(cell)} has a comma, but {_quoted(other)} in line {other_line} a point; "
                "use one decimal mark and no thousands separators"
            )
        elif not self._comma_is_decimal:
            cause = (
                f"{_quoted(cell)} could be {cell.replace(',', '.')} or {cell.replace(',', '')}; "
                "use decimal points and no thousands separators"
            )
        else:
            return
        raise InputError(cause, self._path, _place(line, column))


def _check_time(time: Array, lines: "array[int]", path: Path) -> None:
    if len(faults := np.flatnonzero(np.diff(time) <= 0.0)):
        before, after = time[faults[0] : faults[0] + 2].tolist()
        cause = f"time runs backwards, from {before} to {after}"
        if before == after:
            cause = f"time stands still at {after}; remove the row, or save t with more digits"
        raise InputError(cause, path, _place(lines[faults[0] + 1], "t"))
    if time[-1] - time[0] > MAX_SECONDS:
        cause = f"lasts {time[-1] - time[0]:g} s, beyond the limit of {MAX_SECONDS / 3600:g} hours"
        raise InputError(f"{cause}; is t in seconds?", path)


def _radians(yaw: Array, unit: str, lines: "array[int]", path: Path) -> Array:
    if unit:
        return yaw if unit == "rad" else np.radians(yaw)
    # Radians may wrap or wind up, but neither start nor step beyond a turn.
    if len(faults := np.flatnonzero(np.abs(np.diff(yaw, prepend=0.0)) > math.tau + 0.1)):
        cause = (
            f"{yaw[faults[0]]:g} looks like degrees; "
            "name the column 'yaw_deg' if so, and 'yaw (rad)' if not"
        )
        raise InputError(cause, path, _place(lines[faults[0]], "yaw"))
    return yaw


def _place(line: int, column: str) -> str:
    return f"line {line}, column {column}"


def _quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")

"""Splits a table into numbers, as scripts and spreadsheets save it, and guesses at nothing."""

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from flightstack.arrays import Array
from flightstack.errors import InputError
from flightstack.planning.trajectory_file.columns import quoted

MAX_TITLE_LINES = 100
_LINE_MAX = 10_000  # characters

_DELIMITERS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})


@dataclass(frozen=True, slots=True)
class Header:
    line: int  # counted from 1. In a file without headings, the line before the first numbers
    delimiter: str
    headings: list[str]  # of every column; empty where a column has none
    written: bool = True


def find_header(text: str, path: Path, is_known: Callable[[str], bool]) -> Header:
    """Of the lines above the first row of numbers, the last with the most known names."""
    best: tuple[int, int, int, str, list[str]] | None = None
    for number, line in islice(_lines(text, path), MAX_TITLE_LINES):
        # NumPy's savetxt writes the header as a comment.
        splits = {each: _split(line.lstrip("#%"), each) for each in _DELIMITERS}
        counts = {each: sum(map(_is_number, cells)) for each, cells in splits.items()}
        if not line.startswith(("#", "%")) and max(counts.values()) >= 4:
            if best is None:
                # Decimal commas make more numbers of a row than it has, but not of every cell.
                delimiter = max(
                    counts, key=lambda each: (counts[each] >= 4, each != ",", counts[each])
                )
                width = max(index for index, cell in enumerate(splits[delimiter]) if cell) + 1
                return Header(number - 1, delimiter, [""] * width, written=False)
            break
        for delimiter, cells in reversed(splits.items()):
            names = set(cells) - {""}
            known = sum(map(is_known, names))
            plausible = known >= 2 or (len(names) >= 4 and delimiter != " ")
            rank = (known, number, -len(names) if delimiter == " " else 0)
            if plausible and (best is None or rank >= best[:3]):
                best = (*rank, delimiter, cells)
    if best is None:
        raise InputError("has no header above its numbers; it needs one such as t,x,y,z", path)
    _, number, _, delimiter, cells = best
    return Header(number, delimiter, cells)


def read_numbers(
    text: str, header: Header, columns: Mapping[str, int], path: Path
) -> tuple[dict[str, Array], "array[int]"]:
    """The named columns, and the line of each row."""
    numbers, values, lines = _Numbers(path), array("d"), array("q")
    for line, cells in _rows(text, header, set(columns.values()), path):
        values.extend([numbers.parse(cells[index], line, name) for name, index in columns.items()])
        lines.append(line)
    numbers.check_marks()
    table = np.array(values).reshape(len(lines), len(columns))
    return dict(zip(columns, table.T, strict=True)), lines


def place(line: int, column: str) -> str:
    return f"line {line}, column {column}"


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _lines(text: str, path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.StringIO(text), start=1):
        if len(line) > _LINE_MAX:
            cause = f"is longer than the limit of {_LINE_MAX:,} characters"
            raise InputError(cause, path, f"line {number}")
        yield number, line if line.isascii() else line.translate(_PLAIN)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
        if "(" in line or "[" in line:  # a unit belongs to the name before it
            line = re.sub(r" ?[(\[][^()\[\]]*[)\]]", lambda unit: unit[0].replace(" ", ""), line)
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _rows(text: str, header: Header, used: set[int], path: Path) -> Iterator[tuple[int, list[str]]]:
    names = [
        name or index in used or not header.written for index, name in enumerate(header.headings)
    ]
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
            cause = f"must be a finite number, not {quoted(cell)}" if cell else "is empty"
            if "," in cell and "." in cell:
                cause += "; leave out thousands separators"
            raise InputError(cause, self._path, place(line, column))
        if "," in cell:
            self._first.setdefault(",", (cell, line, column))
            self._comma_is_decimal = self._comma_is_decimal or not _THOUSANDS.fullmatch(cell)
        elif "." not in self._first and "." in cell:
            self._first["."] = (cell, line, column)
        return float(cell.replace(",", "."))

    def check_marks(self) -> None:
        if "," not in self._first:
            return
        cell, line, column = self._first[","]
        if "." in self._first:
            other, other_line, _ = self._first["."]
            cause = (
                f"{quoted(cell)} has a comma, but {quoted(other)} in line {other_line} a point; "
                "use one decimal mark and no thousands separators"
            )
        elif not self._comma_is_decimal:
            cause = (
                f"{quoted(cell)} could be {cell.replace(',', '.')} or {cell.replace(',', '')}; "
                "use decimal points and no thousands separators"
            )
        else:
            return
        raise InputError(cause, self._path, place(line, column))

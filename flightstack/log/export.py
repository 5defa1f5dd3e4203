"""Writes a log's topics as CSV files."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from flightstack.log.contents import Column, Topic

_ROWS_AT_ONCE = 10_000
_FORMULA_STARTS = ("=", "+", "-", "@")


def export_csv(topics: Mapping[str, Topic], folder: Path) -> list[Path]:
    """One file for each topic, with a `time` column and a column for each component."""
    folder.mkdir(parents=True, exist_ok=True)
    files: list[Path] = []
    for name, topic in sorted(topics.items()):
        stem = re.sub(r"\W+", "_", name).strip("_").lower()[:100] or "topic"
        while folder / f"{stem}.csv" in files:
            stem += "_"
        files.append(folder / f"{stem}.csv")
        _write(topic, files[-1])
    return files


def _write(topic: Topic, path: Path) -> None:
    names, columns = zip(("time", topic.time), *_flattened(topic), strict=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, names))
        for first in range(0, len(topic), _ROWS_AT_ONCE):
            cells = (_cells(column[first : first + _ROWS_AT_ONCE]) for column in columns)
            writer.writerows(zip(*cells, strict=True))


def _flattened(topic: Topic) -> Iterator[tuple[str, Column]]:
    for name, column in topic.fields.items():
        if column.ndim == 1:
            yield "time_" if name == "time" else name, column
            continue
        table = column.reshape(len(topic), -1)
        if name.endswith("_wxyz") and table.shape[1] == 4:
            names = [f"{name.removesuffix('_wxyz')}_{axis}" for axis in "wxyz"]
        elif column.ndim == 3 and column.shape[2] == 3:
            names = [f"{name}_{row + 1}_{axis}" for row in range(column.shape[1]) for axis in "xyz"]
        elif table.shape[1] == 3:
            names = [f"{name}_{axis}" for axis in "xyz"]
        else:
            names = [f"{name}_{number + 1}" for number in range(table.shape[1])]
        yield from zip(names, table.T, strict=True)


def _cells(column: Column) -> list[Any]:
    if column.dtype == object:
        return [_as_text(each) for each in column]
    if column.dtype == bool:
        return [int(each) for each in column.tolist()]
    return ["" if math.isnan(each) else repr(each).removesuffix(".0") for each in column.tolist()]


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    text = text.replace("\0", " ")
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text

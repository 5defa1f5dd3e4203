"""Numbers, names and tables as text."""

import math
from collections.abc import Sequence


def number(value: float, decimals: int, *, signed: bool = False) -> str:
    """A fixed-point number, never "-0.0"; a dash if it is unknown."""
    return f"{value:{'+' if signed else ''}z.{decimals}f}" if math.isfinite(value) else "–"


def printable(text: str) -> str:
    """Text from outside, without the control characters that a terminal would obey."""
    return "".join(each if each.isprintable() else " " for each in text)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )

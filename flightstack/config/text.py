"""The one place that turns a user's file into text, and TOML text into tables."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from flightstack.errors import InputError

MAX_TOML_BYTES = 1_000_000
MAX_NESTING = 12

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with LF line ends, from UTF-8, UTF-16 or UTF-32."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    if len(data) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes / 1e6:g} MB", path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"is not {encoding.upper()} text; save the file as UTF-8"
        raise InputError(cause, path, f"line {line}") from None
    # Old Windows tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, MAX_TOML_BYTES), path)


def parse_toml(text: str, source: str | Path) -> dict[str, Any]:
    too_deep = InputError(f"is nested deeper than the limit of {MAX_NESTING} levels", source)
    # The parser takes quadratic time over one long dotted key.
    keys = (line.partition("=")[0].partition("#")[0] for line in text.splitlines())
    if any(key.count(".") > 100 and "," not in key for key in keys):
        raise too_deep
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_hint(text)}", source) from None
    level: list[Any] = [data]
    for _ in range(MAX_NESTING + 1):
        parents = [each.values() if isinstance(each, dict) else each for each in level]
        level = [child for each in parents for child in each if isinstance(child, dict | list)]
    if level:
        raise too_deep
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Our files begin with ASCII, which UTF-16 without a mark pads with zero bytes.
    if len(data) >= 2 and data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _hint(text: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return '; use straight quotes (")'
    if "\u00a0" in text:
        return "; replace the non-breaking spaces with plain ones"
    if "\u2212" in text:
        return "; write a minus sign as a plain hyphen (-)"
    return ""

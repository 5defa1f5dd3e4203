"""Names for output that the user has not named."""

import re
import sys
import time
from itertools import count
from pathlib import Path


def safe_name(name: str) -> str:
    """A mission's name, fit to be part of a file's."""
    encoding = sys.getfilesystemencoding()  # ASCII, in some locales
    return re.sub(r"[^\w-]+", "_", name.encode(encoding, "replace").decode(encoding))[:50]


def unused_path(folder: Path, name: str, suffix: str) -> Path:
    """A path made of `name` and the time, that nothing has yet."""
    stem = safe_name(name) + time.strftime("-%Y%m%d-%H%M%S")
    paths = (folder / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(path for path in paths if not path.exists())

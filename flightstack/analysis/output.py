"""Where the things made from a log go."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flightstack.errors import InputError


def beside(log: str | Path, what: str) -> Path:
    """logs/flip.mcap and "report" give logs/flip-report."""
    return Path(log).with_name(f"{Path(log).stem}-{what}")


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turns a failure to write into a message for the user."""
    try:
        yield
    except FileExistsError:
        raise InputError("is a file, where a folder is needed", path) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from None

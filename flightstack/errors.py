"""The errors that flightstack raises on purpose. Their text is written for the user."""

from pathlib import Path


class FlightstackError(Exception):
    """The root of them all; the command line prints these without a traceback."""


class InputError(FlightstackError, ValueError):
    """A file, key or argument is wrong."""

    def __init__(self, cause: str, file: str | Path | None = None, key: str | None = None) -> None:
        super().__init__(cause, file, key)
        self.cause, self.file, self.key = cause, file, key

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.cause) if part)


class RefusedError(FlightstackError):
    """The input is well formed, but flying it is unsafe or the vehicle is not ready."""


class FlightEndedError(RefusedError):
    """A live flight takes no more commands: it has landed, or was aborted. `result` says how."""

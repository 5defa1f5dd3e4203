"""The campaign's file: a header line, then one JSON line a run, appended as each run ends."""

import contextlib
import fcntl
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from flightstack.campaign.job import Job, Run
from flightstack.errors import InputError

_FORMAT = {"format": "flightstack campaign", "version": 1}
_LINE_MAX = 4_000_000  # bytes


class ResultsFile:
    """Holds the file locked, so that two campaigns never write to it at once."""

    def __init__(self, path: Path, job: Job, *, restart: bool = False) -> None:
        self.path = path
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and not path.is_file():
                raise InputError("is not a regular file", path)
            self._file = path.open("a+b", buffering=0)
        try:
            with self._explained():
                self._lock()
                self._begin(_FORMAT | job.identity, restart)
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def runs(self) -> Iterator[Run]:
        """Those on file. A damaged line counts as a run not yet flown."""
        with self._explained(), self.path.open("rb") as file:
            while line := file.readline(_LINE_MAX):
                try:
                    yield Run.model_validate(json.loads(line))
                except (ValueError, RecursionError):
                    continue

    def add(self, run: Run) -> None:
        with self._explained():
            self._append(run.model_dump_json())

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another campaign is writing to it", self.path) from None
        except OSError:
            pass  # some network file systems cannot lock

    def _begin(self, header: dict[str, Any], restart: bool) -> None:
        with self.path.open("rb") as file:
            first = file.readline(_LINE_MAX)
        text = json.dumps(header)
        # Empty, or cut off within our own header.
        if not (text + "\n").encode().startswith(first) or first.endswith(b"\n"):
            self._check(first, header, restart)
            if not restart:
                self._file.seek(-1, os.SEEK_END)
                if self._file.read(1) != b"\n":
                    self._append("")  # end the line that an interruption tore
                return
        self._file.truncate(0)
        self._append(text)

    def _check(self, line: bytes, header: dict[str, Any], restart: bool) -> None:
        try:
            found = json.loads(line)
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict) or found.get("format") != _FORMAT["format"]:
            raise InputError("exists and is not a campaign's file; choose another --out", self.path)
        different = [key for key in header if found.get(key) != header[key]]
        if different and not restart:
            raise InputError(
                f"holds runs with another {' and '.join(different)}; "
                "choose another --out, or discard them with --restart",
                self.path,
            )

    def _append(self, line: str) -> None:
        data = f"{line}\n".encode()
        while data:
            data = data[self._file.write(data) :]

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot be used: {error.strerror}", self.path) from None

"""A controller named on the command line, in a form that can travel to any worker."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from flightstack.config.text import read_text
from flightstack.control.loading import source_file

_SOURCE_MAX = 10_000_000  # bytes


@dataclass(frozen=True)
class NamedController:
    text: str  # what `--controller` takes, with a file's path made absolute
    source: str | None  # that file's text, since a cluster need not share our disk

    @classmethod
    def of(cls, text: str) -> Self:
        if (path := source_file(text)) is None:
            return cls(text, None)
        return cls(f"{path.absolute()}:{text.rpartition(':')[2]}", read_text(path, _SOURCE_MAX))

    @property
    def name(self) -> str:
        """Without its file's folder."""
        return Path(self.text).name

    def placed_in(self, folder: Path) -> str:
        """The text that loads it here: from its own file, unless that is absent or has changed."""
        path = source_file(self.text)
        if path is None or (path.is_file() and read_text(path, _SOURCE_MAX) == self.source):
            return self.text
        (folder / path.name).write_text(self.source or "", encoding="utf-8")
        return str(folder / self.name)

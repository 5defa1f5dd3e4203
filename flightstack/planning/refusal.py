"""Why a step cannot be flown."""

from collections.abc import Iterator
from contextlib import contextmanager

from flightstack.errors import RefusedError


class UnflyableError(RefusedError):
    """The reason alone. The planner puts the mission and the step in front of it."""

    def __init__(self, reason: str, index: int = 0, *, final: bool = False) -> None:
        super().__init__(reason)
        self.index = index  # of the step at fault, among those that flow into one another
        self.final = final  # no change of speed, size or thrust is worth trying


@contextmanager
def blaming(index: int) -> Iterator[None]:
    try:
        yield
    except UnflyableError as error:
        error.index = index
        raise

"""A list of steps with its repeats written out, and a name for each step that is flown."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flightstack.planning.steps import (
    MAX_STEPS,
    Entry,
    FollowTrajectory,
    Land,
    Race,
    Repeat,
    Step,
    Takeoff,
)
from flightstack.reference.obstacles import Gate


@dataclass(frozen=True)
class NamedStep:
    """A step as it is flown.

    Its name is its label, or else its `do`, after the labels of the repeats around it:
    `drill.flip`. Steps that share a name are counted from 1: `flip#3`.
    """

    step: Step
    name: str
    number: str  # where it is written: "3", or "3.2" for the second step of a repeat

    @property
    def place(self) -> str:
        """For messages."""
        repeated = "." in self.number
        return f"step {self.number} ({self.name if repeated else self.step.label or self.step.do})"


def unrolled(entries: Sequence[Entry], earlier: Sequence[str] = ()) -> list[NamedStep]:
    """`earlier` holds the names of steps that the same flight has flown already."""
    steps = list(_unroll(entries, "", ""))
    seen = Counter(name.partition("#")[0] for name in earlier)
    totals = seen + Counter(each.name for each in steps)
    for index, each in enumerate(steps):
        seen[each.name] += 1
        if totals[each.name] > 1:
            steps[index] = replace(each, name=f"{each.name}#{seen[each.name]}")
    return steps


def _unroll(entries: Sequence[Entry], prefix: str, number: str) -> Iterator[NamedStep]:
    for index, entry in enumerate(entries, start=1):
        if not isinstance(entry, Repeat):
            yield NamedStep(entry, prefix + (entry.label or entry.do), f"{number}{index}")
            continue
        inner = f"{prefix}{entry.label}." if entry.label else prefix
        once = list(_unroll(entry.steps, inner, f"{number}{index}."))
        if not entry.stop:
            once[-1] = replace(once[-1], step=once[-1].step.model_copy(update={"stop": False}))
        yield from once * entry.times


def written(entries: Sequence[Entry]) -> Iterator[Step]:
    """Each step once, however often it is repeated."""
    for entry in entries:
        if isinstance(entry, Repeat):
            yield from written(entry.steps)
        else:
            yield entry


def gates_of(entries: Sequence[Entry]) -> list[Gate]:
    return [gate for step in written(entries) if isinstance(step, Race) for gate in step.gates]


def check(entries: Sequence[Entry]) -> None:
    """Raise ValueError unless these are few enough, and one flight or a part of one."""
    if (count := _count(entries)) > MAX_STEPS:
        raise ValueError(f"its repeats make {count:,} steps, beyond the limit of {MAX_STEPS:,}")
    for number, entry in enumerate(entries, start=1):
        if isinstance(entry, Takeoff) and number > 1:
            raise ValueError(f"step {number} takes off in the air; change height with goto")
        if isinstance(entry, Land) and number < len(entries):
            raise ValueError(f"step {number} lands and disarms, so no step can follow it")
        if isinstance(entry, Repeat) and any(
            isinstance(step, Takeoff | Land) for step in written(entry.steps)
        ):
            raise ValueError(f"step {number} repeats a takeoff or land; a flight has one of each")


def _count(entries: Sequence[Entry]) -> int:
    return sum(
        each.times * _count(each.steps) if isinstance(each, Repeat) else 1 for each in entries
    )


def with_files_in(folder: Path, entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """The same steps, with their relative file names taken from `folder`."""

    def moved(entry: Entry) -> Entry:
        if isinstance(entry, FollowTrajectory):
            return entry.model_copy(update={"file": str(folder / entry.file)})
        if isinstance(entry, Repeat):
            return entry.model_copy(update={"steps": with_files_in(folder, entry.steps)})
        return entry

    return tuple(map(moved, entries))

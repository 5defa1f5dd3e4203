"""The mission file: what to fly, the same in simulation and on hardware."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from flightstack.config.schema import Many, Settings, suggest, validate
from flightstack.config.text import read_toml
from flightstack.errors import InputError
from flightstack.planning import sequence
from flightstack.planning.steps import Entry, Land, Takeoff
from flightstack.reference.obstacles import Gate, Obstacle, solids_of
from flightstack.reference.solids import Solid

MAX_FRAMES = 64  # different solid gates in one mission


_Entries = Annotated[Many[Entry], Field(alias="step", min_length=1, max_length=1000)]


class _Steps(Settings):
    """A part of a flight."""

    steps: _Entries

    @field_validator("steps")
    @classmethod
    def _be_in_order(cls, steps: tuple[Entry, ...]) -> tuple[Entry, ...]:
        sequence.check(steps)
        return steps


class Mission(Settings):
    """Steps flown in order. One that does not end with `land` is given one."""

    version: Literal[1] = 1  # of the file format
    name: Annotated[str, Field(min_length=1, max_length=200)] = "mission"
    steps: _Entries
    obstacles: Annotated[Many[Obstacle], Field(alias="obstacle", max_length=16)] = ()
    standing_gates: Annotated[Many[Gate], Field(alias="gate", max_length=MAX_FRAMES)] = ()

    @field_validator("steps")
    @classmethod
    def _be_one_flight(cls, steps: tuple[Entry, ...]) -> tuple[Entry, ...]:
        if not isinstance(steps[0], Takeoff):
            raise ValueError(f"step 1 must be takeoff, not {steps[0].do}")
        sequence.check(steps)
        return steps if isinstance(steps[-1], Land) else (*steps, Land())

    @model_validator(mode="after")
    def _have_few_frames(self) -> Self:
        if len({gate for gate in self.gates if gate.size}) > MAX_FRAMES:
            raise ValueError(f"has more than the limit of {MAX_FRAMES} different gate frames")
        return self

    @property
    def gates(self) -> tuple[Gate, ...]:
        """The gates of the races as they are written, then the [[gate]] tables."""
        return (*sequence.gates_of(self.steps), *self.standing_gates)

    @property
    def solids(self) -> tuple[Solid, ...]:
        """Everything that can be hit: the obstacles, and the bars of every frame."""
        return solids_of(self.obstacles, self.gates)

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, as plain data."""
        return self.model_dump(mode="json", by_alias=True)


def shipped_missions() -> dict[str, Path]:
    folder = Path(str(files("flightstack.missions")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_mission(name_or_path: str | Path) -> Mission:
    """Read a mission file, or a shipped mission by name. A file of that name comes first."""
    path = Path(name_or_path)
    if path.name == str(name_or_path) and not path.suffix and not path.is_file():
        shipped = shipped_missions()
        if path.name not in shipped:
            raise InputError(
                f"no such file or shipped mission; {suggest(path.name, shipped)}", path
            )
        path = shipped[path.name]
    return build_mission({"name": path.stem} | read_toml(path), path)


def build_steps(entries: Sequence[Any]) -> tuple[Entry, ...]:
    """Steps from plain data, checked as in a mission, but with no take-off or landing needed."""
    return validate(_Steps, {"step": entries}).steps


def build_mission(data: Mapping[str, Any], file: str | Path | None = None) -> Mission:
    """A mission from plain data with the keys of its file, such as {"step": [{"do": ...}]}."""
    mission = validate(Mission, data, file)
    folder = Path(file).parent if file else Path()
    return mission.model_copy(update={"steps": sequence.with_files_in(folder, mission.steps)})

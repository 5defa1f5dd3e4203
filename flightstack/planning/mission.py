"""The mission file: what to fly, the same in simulation and on hardware."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from flightstack.config.schema import Many, Settings, suggest, validate
from flightstack.config.text import read_toml
from flightstack.errors import InputError
from flightstack.planning.steps import FollowTrajectory, Land, Step, Takeoff
from flightstack.reference.obstacles import Obstacle


class Mission(Settings):
    """Steps flown in order. One that does not end with `land` is given one."""

    version: Literal[1] = 1  # of the file format
    name: Annotated[str, Field(min_length=1, max_length=200)] = "mission"
    steps: Annotated[Many[Step], Field(alias="step", min_length=1, max_length=1000)]
    obstacles: Annotated[Many[Obstacle], Field(alias="obstacle", max_length=16)] = ()

    @field_validator("steps")
    @classmethod
    def _be_one_flight(cls, steps: tuple[Step, ...]) -> tuple[Step, ...]:
        if not isinstance(steps[0], Takeoff):
            raise ValueError(f"step 1 must be takeoff, not {steps[0].do}")
        for number, step in enumerate(steps[1:], start=2):
            if isinstance(step, Takeoff):
                raise ValueError(f"step {number} takes off in the air; change height with goto")
            if isinstance(step, Land) and number < len(steps):
                raise ValueError(f"step {number} lands and disarms, so no step can follow it")
        return steps if isinstance(steps[-1], Land) else (*steps, Land())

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


def build_mission(data: Mapping[str, Any], file: str | Path | None = None) -> Mission:
    """A mission from plain data with the keys of its file, such as {"step": [{"do": ...}]}."""
    mission = validate(Mission, data, file)
    folder = Path(file).parent if file else Path()
    steps = tuple(
        FollowTrajectory(file=str(folder / step.file))
        if isinstance(step, FollowTrajectory)
        else step
        for step in mission.steps
    )
    return mission.model_copy(update={"steps": steps})

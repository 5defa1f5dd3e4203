"""A campaign as plain data that any process can fly a run of, and the record of one run."""

import hashlib
import json
import logging
import math
import shlex
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

from flightstack.analysis.summary import summarize
from flightstack.campaign.scatter import draw
from flightstack.config.rig import Rig, build_rig
from flightstack.config.schema import Many, Settings, Triple
from flightstack.config.text import read_text
from flightstack.errors import FlightstackError, RefusedError
from flightstack.planning.mission import Mission, build_mission
from flightstack.planning.steps import FollowTrajectory
from flightstack.planning.trajectory_file import MAX_BYTES

# What decides how a simulated flight goes.
_PACKAGES = ["campaign", "config", "control", "dynamics", "estimation", "flight", "lie"]
_PACKAGES += ["planning", "safety", "sim", "solver"]
_LIBRARIES = ("flightstack", "casadi", "numpy", "pybullet", "scipy")
_ONE_FLIGHT = threading.Lock()  # a Dask worker may have threads, and flights tune the collector


class StepErrors(Settings):
    do: str
    duration: float  # s
    position_rmse: float  # m, truth against the reference
    position_error_max: float  # m


class Run(Settings):
    run: int  # counted from 0
    outcome: Literal["completed", "aborted", "crashed"]
    reason: str
    parameters: dict[str, float]
    steps: Many[StepErrors] = ()
    space_lower: Triple[float] | None = None  # m, world: the box that the centre stayed in
    space_upper: Triple[float] | None = None
    touchdown_speed: float | None = None  # m/s
    replay: str  # a shell command


@dataclass(frozen=True)
class Job:
    mission: dict[str, Any]  # resolved, with each trajectory's file named by its digest
    trajectories: dict[str, str]  # their text, since a cluster need not share our disk
    rig: dict[str, Any]  # resolved
    seed: int
    software: str
    command: tuple[str, ...]  # the `flightstack fly` that flies the mission on the rig as it is

    @classmethod
    def of(cls, mission: Mission, rig: Rig, seed: int, command: Sequence[str]) -> Self:
        if rig.vehicle != "sim":
            raise RefusedError(
                f'a campaign flies only in the simulator, and the rig\'s vehicle is "{rig.vehicle}"'
                "; add --set vehicle=sim to try its airframe and arena there"
            )
        data, trajectories = mission.resolved(), {}
        for step, table in zip(mission.steps, data["step"], strict=True):
            if isinstance(step, FollowTrajectory):
                text = read_text(Path(step.file), MAX_BYTES)
                table["file"] = f"{_digest(text.encode())}.csv"
                trajectories[table["file"]] = text
        return cls(data, trajectories, rig.resolved(), seed, software_digest(), tuple(command))

    @property
    def identity(self) -> dict[str, Any]:
        """Results may be pooled only where all of this is equal."""
        return {
            "mission": self.mission,
            "rig": self.rig,
            "seed": self.seed,
            "software": self.software,
        }

    @property
    def fingerprint(self) -> str:
        return _digest(json.dumps(self.identity, sort_keys=True).encode())

    def replay(self, run: int) -> str:
        """The command that flies this run again, exactly."""
        drawn, words = draw(self.rig, self.seed, run), list(self.command)
        words += ["--seed", str(drawn.seed)]
        for key, value in drawn.settings.items():
            text = ",".join(map(repr, value)) if isinstance(value, list) else repr(value)
            words += ["--set", f"sim.{key}={text}"]
        return shlex.join(words)


def fly_run(job: Job, run: int) -> Run:
    """Fly one run. Its log is not kept: the replay command makes it again."""
    from flightstack.flight.fly import fly

    drawn = draw(job.rig, job.seed, run)
    rig = build_rig(job.rig | {"sim": job.rig["sim"] | drawn.settings}, f"run {run}")
    known: dict[str, Any] = {"run": run, "parameters": drawn.parameters, "replay": job.replay(run)}
    with _ONE_FLIGHT, tempfile.TemporaryDirectory(prefix="flightstack-") as name:
        folder = Path(name)
        for file, text in job.trajectories.items():
            (folder / file).write_text(text, encoding="utf-8")
        mission = build_mission(job.mission, folder / "mission.toml")
        try:
            result = fly(mission, rig, seed=drawn.seed, log=folder / "flight.mcap")
        except RefusedError as refusal:
            return Run(outcome="aborted", reason=f"refused before arming: {refusal}", **known)
        summary = summarize(result.log)
    if not summary.complete:
        raise FlightstackError(f"the log of run {run} is cut short; is {folder.parent} full?")
    moved = math.isfinite(sum(summary.space_lower + summary.space_upper))
    return Run(
        outcome=result.outcome,
        reason=result.reason,
        steps=tuple(
            StepErrors(
                do=step.name,
                duration=step.duration,
                position_rmse=step.position_rmse,
                position_error_max=step.position_error_max,
            )
            for step in summary.steps
            if math.isfinite(step.position_rmse)
        ),
        space_lower=summary.space_lower if moved else None,
        space_upper=summary.space_upper if moved else None,
        touchdown_speed=summary.touchdown_speed if math.isfinite(summary.touchdown_speed) else None,
        **known,
    )


def fly_remote_run(job: Job, run: int) -> Run:
    """`fly_run` on a machine whose installation may not be ours."""
    logging.getLogger("flightstack").setLevel(logging.ERROR)
    if software_digest() != job.software:
        raise FlightstackError(
            "a Dask worker has another version of flightstack or of its libraries; "
            "install the same everywhere and restart the workers"
        )
    return fly_run(job, run)


@cache
def software_digest() -> str:
    """Of the source too, since a lab edits its controller without raising a version number."""
    parts = [version(name).encode() for name in _LIBRARIES]
    for package in _PACKAGES:
        paths = sorted(Path(str(files(f"flightstack.{package}"))).iterdir())
        parts += [path.read_bytes() for path in paths if path.suffix in (".py", ".c", ".h")]
    return _digest(b"\0".join(parts))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]

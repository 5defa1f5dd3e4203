"""A campaign as plain data that any process can fly a run of, and the record of one run."""

import hashlib
import json
import logging
import math
import shlex
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

from flightstack.analysis.summary import summarize
from flightstack.campaign.endings import Ending, judge
from flightstack.campaign.fault_draws import Fault
from flightstack.campaign.named_controller import NamedController
from flightstack.campaign.scatter import Draw, draw
from flightstack.config.rig import Rig, build_rig
from flightstack.config.schema import Many, Settings, Triple
from flightstack.config.text import read_text
from flightstack.drivers import load_driver
from flightstack.errors import FlightstackError, RefusedError
from flightstack.planning.mission import Mission, build_mission
from flightstack.planning.trajectory_file import MAX_BYTES

# What decides how a simulated flight goes.
_PACKAGES = ["campaign", "config", "control", "dynamics", "estimation", "flight", "lie"]
_PACKAGES += ["planning", "reference", "safety", "sim", "solver"]
_AROUND_MANOEUVRES = ("takeoff", "hover", "land")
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
    faults: Many[Fault] = ()  # those that were drawn
    ending: Ending | None = None  # of a run with drawn faults that armed

    @property
    def manoeuvre_error(self) -> float:
        """m, the position RMSE over all but take-off, hovers and landing, if there is more."""
        steps = [step for step in self.steps if step.do not in _AROUND_MANOEUVRES] or self.steps
        squares = sum(step.duration * step.position_rmse**2 for step in steps)
        return math.sqrt(squares / max(sum(step.duration for step in steps), 1e-9))


@dataclass(frozen=True)
class Job:
    mission: dict[str, Any]  # resolved, with each trajectory's file named by its digest
    trajectories: dict[str, str]  # their text, since a cluster need not share our disk
    rig: dict[str, Any]  # resolved
    seed: int
    software: str
    command: tuple[str, ...]  # the `flightstack fly` that flies the mission on the rig as it is
    controller: NamedController | None = None
    fault_span: float | None = None  # s over which faults are drawn, if any are

    @classmethod
    def of(cls, mission: Mission, rig: Rig, seed: int, command: Sequence[str]) -> Self:
        if not load_driver(rig.vehicle).simulated:
            raise RefusedError(
                f'a campaign flies only in the simulator, and the rig\'s vehicle is "{rig.vehicle}"'
                "; add --set vehicle=sim to try its airframe and arena there"
            )
        data, trajectories = mission.resolved(), {}
        for table in _steps_with_files(data["step"]):
            path = Path(table["file"])
            text = read_text(path, MAX_BYTES)
            table["file"] = _digest(text.encode()) + path.suffix
            trajectories[table["file"]] = text
        return cls(data, trajectories, rig.resolved(), seed, software_digest(), tuple(command))

    @property
    def identity(self) -> dict[str, Any]:
        """Results may be pooled only where all of this is equal."""
        chosen = self.controller
        return {
            "controller": chosen and [chosen.name, _digest((chosen.source or "").encode())],
            "faults": self.fault_span is not None or None,
            "mission": self.mission,
            "rig": self.rig,
            "seed": self.seed,
            "software": self.software,
        }

    @property
    def fingerprint(self) -> str:
        return _digest(json.dumps(self.identity, sort_keys=True).encode())

    def draw(self, run: int) -> Draw:
        return draw(self.rig, self.seed, run, self.fault_span)

    def replay(self, run: int) -> str:
        """The command that flies this run again, exactly."""
        drawn, words = self.draw(run), list(self.command)
        words += ["--controller", self.controller.text] if self.controller else []
        words += ["--seed", str(drawn.seed)]
        for key, value in drawn.settings.items():
            words += ["--set", f"{self.rig['vehicle']}.{key}={_inline(value)}"]
        return shlex.join(words)


def fly_run(job: Job, run: int) -> Run:
    """Fly one run. Its log is not kept: the replay command makes it again."""
    from flightstack.flight.fly import fly

    drawn, vehicle = job.draw(run), job.rig["vehicle"]
    rig = build_rig(job.rig | {vehicle: job.rig[vehicle] | drawn.settings}, f"run {run}")
    known: dict[str, Any] = {"run": run, "parameters": drawn.parameters, "replay": job.replay(run)}
    known["faults"] = drawn.faults
    with _ONE_FLIGHT, tempfile.TemporaryDirectory(prefix="flightstack-") as name:
        folder = Path(name)
        for file, text in job.trajectories.items():
            (folder / file).write_text(text, encoding="utf-8")
        mission = build_mission(job.mission, folder / "mission.toml")
        controller = job.controller.placed_in(folder) if job.controller else None
        try:
            log = folder / "flight.mcap"
            result = fly(mission, rig, seed=drawn.seed, log=log, controller=controller)
        except RefusedError as refusal:
            return Run(outcome="aborted", reason=f"refused before arming: {refusal}", **known)
        summary = summarize(result.log)
        known["ending"] = judge(result.log, rig) if drawn.faults else None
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
    logging.getLogger("flightstack").setLevel(logging.CRITICAL)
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
        paths = sorted(Path(str(files(f"flightstack.{package}"))).rglob("*"))
        parts += [path.read_bytes() for path in paths if path.suffix in (".py", ".c", ".h")]
    return _digest(b"\0".join(parts))


def _steps_with_files(steps: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for step in steps:
        yield from [step] if "file" in step else _steps_with_files(step.get("steps", ()))


def _inline(value: Any) -> str:
    """TOML on one line, which no library writes."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_inline(each)}" for key, each in value.items()) + "}"
    return f"[{','.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]

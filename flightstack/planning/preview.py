"""`plan`: a mission planned without a vehicle, as figures, a table and a picture."""

import base64
import functools
import html
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig, load_rig
from flightstack.drivers import load_driver
from flightstack.errors import InputError
from flightstack.lie import so3
from flightstack.planning import battery, lost_link
from flightstack.planning.mission import Mission, load_mission
from flightstack.planning.planner import notes_of, plan_mission
from flightstack.planning.schedule import Leg, Schedule
from flightstack.planning.text import plan_text
from flightstack.reference.samples import Samples, Segment, Stance, concatenate, in_chunks

COLUMNS = ["t", "x", "y", "z", "yaw", "vx", "vy", "vz", "qw", "qx", "qy", "qz"]
COLUMNS += ["wx", "wy", "wz", "thrust"]

_RESTING_HEIGHT = 0.3  # airframe radii
_PICTURE_SAMPLES = 20_000


@dataclass(frozen=True)
class PlannedGate:
    time: float  # s from the race's start
    margin: float  # m: see `Gate.margin`


@dataclass(frozen=True)
class PlannedStep:
    do: str
    start: float  # s
    duration: float  # s
    speed_max: float  # m/s
    body_rate_max: float  # rad/s
    motor_force_min: float  # N
    motor_force_max: float  # N
    lower: tuple[float, ...]  # m, world: the corners of the box that the centre stays in
    upper: tuple[float, ...]
    name: str  # its label, or `do`; "flip#2" is the second of several
    battery: float  # the share of a full one that it uses
    gates: tuple[PlannedGate, ...]  # of a race, whose `duration` is its lap time


class PlannedMission:
    """What `plan` returns."""

    def __init__(self, mission: Mission, rig: Rig, schedule: Schedule) -> None:
        self.name = mission.name
        self.duration = schedule.duration  # s
        legs = schedule.legs
        shares = battery.battery_shares(legs, rig.airframe)
        segments = {id(leg.segment): leg.segment for leg in legs}  # a repeat's rounds share them
        extremes = {key: _extremes(segment) for key, segment in segments.items()}
        self.steps = tuple(
            _describe(leg, extremes[id(leg.segment)], share, rig.airframe.radius)
            for leg, share in zip(legs, shares, strict=True)
        )
        self.battery = sum(shares)  # the share of a full one
        self.warnings = (*notes_of(legs), *battery.warnings(legs, rig.airframe))
        self._mission, self._rig, self._schedule = mission, rig, schedule

    @functools.cached_property
    def lost_link_seconds(self) -> float:
        """The seconds of the mission in which a lost link would end in a crash."""
        return lost_link.lost_link_seconds(self._schedule, self._rig, self._mission.solids)

    def __repr__(self) -> str:
        return f"<PlannedMission {self.name!r}: {len(self.steps)} steps, {self.duration:.1f} s>"

    def __str__(self) -> str:
        """What `flightstack plan` prints."""
        link = lost_link.describe_lost_link(self._schedule, self._rig, self._mission.solids)
        return plan_text(self, link)

    def _repr_html_(self) -> str:
        picture = io.BytesIO()
        self.draw(picture)
        text = "\n".join([str(self), *(f"Warning: {each}" for each in self.warnings)])
        encoded = base64.b64encode(picture.getvalue()).decode()
        image = f'<img alt="the planned path" src="data:image/png;base64,{encoded}">'
        return f"<pre>{html.escape(text)}</pre>{image}"

    def table(self) -> dict[str, Array]:
        """The reference at 100 Hz, by the column names of the CSV file."""
        return dict(zip(COLUMNS, np.vstack(list(self._rows())).T, strict=True))

    def write_csv(self, path: str | Path) -> None:
        with Path(path).open("w") as file:
            print(*COLUMNS, sep=",", file=file)
            for rows in self._rows():
                np.savetxt(file, rows.round(6) + 0.0, fmt="%.6f", delimiter=",")

    def draw(self, path: str | Path | BinaryIO) -> None:
        from flightstack.planning.picture import draw_plan

        stride = math.ceil((self._schedule.length + 1) / _PICTURE_SAMPLES)
        times, pieces = [], []
        for ticks, samples in self._chunks():
            times.append(ticks[ticks % stride == 0] * CONTROL_PERIOD)
            pieces.append(samples[ticks % stride == 0])
        starts = [(step.start, step.name) for step in self.steps]
        draw_plan(
            np.concatenate(times), concatenate(pieces), starts, self._mission, self._rig, path
        )

    def _chunks(self) -> Iterator[tuple[Array, Samples]]:
        for leg in self._schedule.legs:
            end = leg.end + (leg is self._schedule.legs[-1])
            for begin in range(leg.begin, end, 2000):
                stop = min(begin + 2000, end)
                ticks = np.arange(begin, stop, dtype=float)
                yield ticks, leg.segment.samples(begin - leg.begin, stop - leg.begin)

    def _rows(self) -> Iterator[Array]:
        yaw = np.zeros(1)
        for ticks, samples in self._chunks():
            rotation = samples.rotation
            sine, cosine = (
                rotation[:, 1, 0] - rotation[:, 0, 1],
                rotation[:, 0, 0] + rotation[:, 1, 1],
            )
            # Upside down there is no heading, so the last one stands.
            upright = np.append(True, np.hypot(sine, cosine) > 0.5)
            known = np.maximum.accumulate(np.where(upright, np.arange(len(upright)), 0))
            yaw = np.unwrap(np.append(yaw[-1], np.arctan2(sine, cosine))[known])[1:]
            yield np.column_stack(
                [
                    ticks * CONTROL_PERIOD,
                    samples.position,
                    yaw,
                    samples.velocity,
                    so3.to_quaternions_wxyz(rotation),
                    samples.body_rates,
                    samples.motor_forces.sum(axis=1),
                ]
            )


def plan(
    mission: Mission | str | Path,
    rig: Rig | str | Path | None = None,
    *,
    start: tuple[float, float, float] | None = None,
) -> PlannedMission:
    """Plan and check a mission without flying it. Raises RefusedError if it cannot be flown.

    `start` is world x and y in metres and yaw in radians. By default it is the simulator's start,
    or for a real vehicle the middle of the floor, facing along x.
    """
    mission = mission if isinstance(mission, Mission) else load_mission(mission)
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    x, y, floor = rig.arena.floor_center
    if start is None:
        known_start = load_driver(rig.vehicle).start
        start = known_start(rig) if known_start else (x, y, 0.0)
    if len(start) != 3 or not all(map(math.isfinite, start)):
        raise InputError("must be three finite numbers: x, y and yaw", key="start")
    position = np.array([*start[:2], floor + _RESTING_HEIGHT * rig.airframe.radius])
    return PlannedMission(mission, rig, plan_mission(mission, rig, Stance(position, start[2])))


def _extremes(segment: Segment) -> tuple[Array, Array]:
    """The least and the most of speed, body rate, motor force, x, y and z."""
    lowest, highest = np.full(6, math.inf), np.full(6, -math.inf)
    for chunk in in_chunks(segment):
        lengths = np.linalg.norm([chunk.velocity, chunk.body_rates], axis=2).T
        for forces in (chunk.motor_forces.min(axis=1), chunk.motor_forces.max(axis=1)):
            columns = np.column_stack([lengths, forces, chunk.position])
            lowest = np.minimum(lowest, columns.min(axis=0))
            highest = np.maximum(highest, columns.max(axis=0))
    return lowest, highest


def _gates(leg: Leg, radius: float) -> Iterator[PlannedGate]:
    for gate, time in zip(getattr(leg.step, "gates", ()), leg.gate_times, strict=True):
        row = min(int(time / CONTROL_PERIOD), leg.segment.length - 1)
        before, after = leg.segment.samples(row, row + 2).position
        point = before + (time / CONTROL_PERIOD - row) * (after - before)
        yield PlannedGate(time, gate.margin(point, radius))


def _describe(leg: Leg, extremes: tuple[Array, Array], share: float, radius: float) -> PlannedStep:
    lowest, highest = extremes
    (_, _, force_min, *lower), (speed, rate, force_max, *upper) = lowest.tolist(), highest.tolist()
    start, duration = (round(each * CONTROL_PERIOD, 6) for each in (leg.begin, leg.segment.length))
    return PlannedStep(
        leg.step.do,
        start,
        duration,
        speed,
        rate,
        force_min,
        force_max,
        (*lower,),
        (*upper,),
        leg.name,
        share,
        tuple(_gates(leg, radius)),
    )

"""The figures that say how a flight went, as records, text and JSON."""

import math
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

from flightstack.formatting import number, printable, table

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class StepSummary:
    """A figure that the log cannot give is NaN, and null in JSON."""

    name: str  # its label, or else its `do`
    start: float  # s
    end: float
    position_rmse: float  # m
    position_error_max: float  # m
    rotation_deg: float  # net: turning there and back counts for nothing, a flip for 360
    body_rotation_deg: Vector  # the same in roll, pitch and heading; a back flip is (0, −360, 0)
    tilt_max_deg: float
    speed_max: float  # m/s
    rate_max: float  # rad/s, in the air
    do: str
    title: str  # unique in the flight: `flip#3` is the third step of that name

    @property
    def duration(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class GateSummary:
    """The margin is negative for a miss or a touch, and NaN for a gate that was never reached.

    At a ball it is the radius less the nearest approach of the centre of mass. In a frame it is the
    gap between the vehicle's sphere and the nearest bar, in the frame's plane.
    """

    time: float  # s
    margin: float  # m
    passed: bool  # the centre of mass went through


@dataclass(frozen=True)
class RaceSummary:
    step: str  # its title
    lap_time: float  # s, from rest to rest; NaN if it was not flown to its end
    gates: tuple[GateSummary, ...]

    def phrase(self) -> str:
        lap = f"lap {self.lap_time:.2f} s" if math.isfinite(self.lap_time) else "not finished"
        margins = " ".join(number(100.0 * gate.margin, 1) for gate in self.gates)
        passed = sum(gate.passed for gate in self.gates)
        return f"{lap}, {passed} of {len(self.gates)} gates passed; margins {margins} cm"

    def gate_rows(self) -> list[list[str]]:
        """The table of gates, header first."""
        return [[printable(f"gate of {self.step}"), "at s", "margin cm", "passed"]] + [
            [
                str(place),
                number(g.time, 2),
                number(100.0 * g.margin, 1),
                "yes" if g.passed else "no",
            ]
            for place, g in enumerate(self.gates, start=1)
        ]


@dataclass(frozen=True)
class SolverSummary:
    solves: int
    converged_share: float
    iterations_mean: float
    seconds_median: float
    seconds_p99: float
    seconds_max: float


@dataclass(frozen=True)
class TickSummary:
    """Work is timed on the wall clock, and periods on `clock`."""

    ticks: int
    late: int  # more than 15 ms after the one before
    period_median: float  # s
    period_p99: float
    period_max: float
    seconds_median: float  # of work in a tick
    seconds_p99: float
    clock: str  # "wall", or "simulated", which waits for the work

    def phrase(self) -> str:
        median, tail = _milliseconds(self.seconds_median), _milliseconds(self.seconds_p99)
        work = f"median {median}, 99th percentile {tail}"
        if self.clock == "simulated":
            return f"work: {work}; simulated time waits for it"
        longest = _milliseconds(self.period_max)
        return f"work: {work}; longest period {longest}, {self.late} of {self.ticks} late"


@dataclass(frozen=True)
class Summary:
    log: str
    mission: str | None
    outcome: str  # completed, aborted, crashed; or unknown, if the log does not say
    reason: str
    complete: bool  # whether the log is whole
    duration: float  # s
    scored_on: str  # "truth" or "estimate": what is held against the reference
    steps: tuple[StepSummary, ...]
    solver: SolverSummary | None
    ticks: TickSummary | None
    space_lower: Vector  # m, world: the box that the centre of mass stayed in
    space_upper: Vector
    touchdown_speed: float  # m/s, the hardest; known in simulation only
    clearance_min: float  # m, from the airframe to the nearest obstacle, frame, wall or ceiling
    clearance_time: float  # s
    races: tuple[RaceSummary, ...]

    def step(self, name: str) -> StepSummary:
        """The first step with this name, or the one with this title."""
        for step in self.steps:
            if name in (step.name, step.title):
                return step
        raise KeyError(name)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.text())}</pre>"

    def as_json(self) -> dict[str, Any]:
        """Plain data, with None for NaN."""
        return json_ready(asdict(self))

    def headline(self) -> str:
        title = f"{self.mission}: " if self.mission else ""
        outcome = "outcome not recorded" if self.outcome == "unknown" else self.outcome
        reason = f" ({self.reason})" if self.reason else ""
        return printable(title + outcome + reason + ("" if self.complete else "; incomplete log"))

    def step_rows(self) -> list[list[str]]:
        """The table of steps, header first."""
        header = [
            "step",
            "from s",
            "to s",
            "RMSE cm",
            "max cm",
            "turned °",
            "peak m/s",
            "peak rad/s",
        ]
        return [header] + [
            [
                printable(step.title),
                number(step.start, 2),
                number(step.end, 2),
                number(100.0 * step.position_rmse, 1),
                number(100.0 * step.position_error_max, 1),
                number(step.rotation_deg, 0),
                number(step.speed_max, 1),
                number(step.rate_max, 1),
            ]
            for step in self.steps
        ]

    def facts(self) -> dict[str, str]:
        """What holds for the whole flight, as a phrase for each subject."""
        facts = {}
        if any(math.isfinite(step.position_rmse) for step in self.steps):
            source = "simulator truth" if self.scored_on == "truth" else "the estimate"
            facts["errors"] = f"{source} against the reference"
        for race in self.races:
            subject = race.step if race.step.startswith("race") else f"race {race.step}"
            facts[printable(subject)] = race.phrase()
        if solver := self.solver:
            facts["solver"] = (
                f"median {_milliseconds(solver.seconds_median)}, 99th percentile "
                f"{_milliseconds(solver.seconds_p99)}, {solver.converged_share:.1%} of "
                f"{solver.solves} converged"
            )
        if self.ticks:
            facts["ticks"] = self.ticks.phrase()
        if math.isfinite(self.space_lower[0]):
            ranges = zip("xyz", self.space_lower, self.space_upper, strict=True)
            facts["space"] = ", ".join(
                f"{axis} {number(low, 2)} to {number(high, 2)} m" for axis, low, high in ranges
            )
        if math.isfinite(self.clearance_min):
            least = number(self.clearance_min, 2)
            facts["clearance"] = f"{least} m at the least, at {self.clearance_time:.2f} s"
        if math.isfinite(self.touchdown_speed):
            facts["touchdown"] = f"{self.touchdown_speed:.2f} m/s"
        return facts

    def text(self) -> str:
        """For the terminal."""
        facts = "\n".join(f"{subject:<10} {phrase}" for subject, phrase in self.facts().items())
        parts = (self.headline(), table(self.step_rows()) if self.steps else "", facts)
        return "\n\n".join(part for part in parts if part)


def json_ready(value: Any) -> Any:
    """The same data with lists for tuples and None for what is not finite."""
    if isinstance(value, dict):
        return {key: json_ready(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(each) for each in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _milliseconds(seconds: float) -> str:
    return f"{number(1e3 * seconds, 2)} ms"

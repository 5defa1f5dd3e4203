"""What went wrong in a flight, in plain words, each with its time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flightstack.analysis import signals
from flightstack.analysis.flight import Flight
from flightstack.analysis.setting import setting
from flightstack.analysis.summary import LATE_TICK
from flightstack.analysis.timeline import Event
from flightstack.analysis.track import step_at
from flightstack.arrays import Array

Severity = Literal["alarm", "warning", "note"]

NIS_MEAN = 6.0  # of a consistent filter: a pose has six degrees of freedom

_LISTED = 5  # of one kind; the rest are counted
_BRIDGE = 0.3  # s, between occurrences that count as one
_GYRO_RANGE, _ACCELEROMETER_RANGE = 34.9, 156.9  # rad/s, m/s²: where the log names none
_HARD_TOUCHDOWN = 1.5  # m/s
_LARGE_ERROR = 0.2  # m
_THRUST_MISMATCH = 0.07
_MOCAP_LATENCY_MAX = 0.05  # s
_SERIOUS_LEVELS = ("warning", "error", "critical", "alert", "emergency")  # PX4's
_SERIOUS_WORDS = ("fail", "denied", "lost", "reject", "kill", "terminat", "critical", "low batt")


@dataclass(frozen=True)
class Finding:
    time: float  # s
    severity: Severity
    kind: str
    text: str
    size: float = 0.0  # ranks the findings of one kind

    def as_json(self) -> dict[str, float | str]:
        return {"time": self.time, "severity": self.severity, "kind": self.kind, "text": self.text}


def find(flight: Flight) -> list[Finding]:
    """In order of time. Of a kind that keeps coming back, the worst few and a count."""
    checks = (_events, _gaps, _timing, _solver, _saturation, _clipping, _filter, _vehicle)
    kinds: dict[str, list[Finding]] = {}
    for check in checks:
        for finding in check(flight):
            kinds.setdefault(finding.kind, []).append(finding)
    listed = []
    for kind, findings in kinds.items():
        ranked = sorted(findings, key=lambda finding: -finding.size)
        count = len(ranked) if len(ranked) <= _LISTED + 1 or kind == "guard" else _LISTED
        listed += ranked[:count]
        if rest := sorted(ranked[count:], key=lambda finding: finding.time):
            text = f"{len(rest)} more findings ({kind}) between here and {rest[-1].time:.2f} s."
            listed.append(replace(rest[0], text=text))
    return sorted(listed, key=lambda finding: finding.time)


def _events(flight: Flight) -> Iterator[Finding]:
    if not flight.log.complete:
        text = "The log is incomplete: it was cut short or damaged. This is what it holds."
        yield Finding(flight.log.span[1], "warning", "incomplete", text)
    repeats: dict[tuple[Severity, str, str], list[float]] = {}
    for event in flight.events:
        if verdict := _judge(event):
            repeats.setdefault((*verdict, event.kind), []).append(event.time)
    for (severity, text, kind), times in repeats.items():
        again = f" ({len(times)} times, the last at {times[-1]:.2f} s)" if times[1:] else ""
        yield Finding(times[0], severity, kind, f"{text.rstrip('.')}{again}.")


def _judge(event: Event) -> tuple[Severity, str] | None:
    said = f"{event.name}: {event.detail}" if event.detail else event.name
    match event.kind:
        case "guard":
            return "alarm", f"The guard went to {said}"
        case "crash":
            return "alarm", f"The vehicle crashed: {event.detail}"
        case "failsafe":
            return "alarm", f"The autopilot's failsafe {event.name}"
        case "fault":
            return "note", f"The simulator injected {said}"
        case "operator":
            return "warning", f"The operator stepped in, {said}"
        case "log":
            return "warning", f"The log has a gap: {event.detail}"
        case "touchdown" if event.speed > _HARD_TOUCHDOWN:
            return "alarm", f"The vehicle hit the ground at {event.speed:.1f} m/s"
        case "autopilot" if event.detail in _SERIOUS_LEVELS or any(
            word in event.name.lower() for word in _SERIOUS_WORDS
        ):
            return "warning", f"The autopilot said: {event.name}"
    return None


def _gaps(flight: Flight) -> Iterator[Finding]:
    start, end = flight.span
    sensors = (("/mocap", "mocap gap", "mocap pose", 0.05), ("/imu", "IMU gap", "IMU sample", 0.03))
    for topic, kind, subject, least in sensors:
        time = flight.log[topic].time
        if flight.log.format_version is None:
            least = 0.1  # PX4's logger skips samples that the autopilot did get
        longest = max(least, 3.5 * signals.usual_period(time))
        pauses = np.diff(time, append=end)
        for row in np.flatnonzero((pauses > longest) & (time + pauses > start)):
            text = f"No {subject} for {_duration(pauses[row])}"
            if row == len(time) - 1:
                # Streams stop a little apart, and a cut takes the late ones first.
                if pauses[row] < 0.6:
                    continue
                text += ", to the end of the log"
            yield Finding(float(time[row]), "warning", kind, f"{text}.", float(pauses[row]))
    poses = flight.log["/mocap"]
    latency = poses.numbers("arrival") - poses.time
    yield from _episodes(
        (poses.time, latency, latency > _MOCAP_LATENCY_MAX),
        "late mocap",
        lambda count, _, worst: (
            f"{_many(count, 'mocap pose')} arrived up to {_duration(worst)} late."
        ),
    )


def _timing(flight: Flight) -> Iterator[Finding]:
    ticks = flight.log["/tick"].between(flight.span[0], math.inf)
    period = ticks.numbers("period")
    yield from _episodes(
        (ticks.time, period, period > LATE_TICK),
        "late tick",
        lambda count, _, worst: (
            f"{_many(count, 'late tick')}: up to {_duration(worst)} since the one before."
        ),
    )


def _solver(flight: Flight) -> Iterator[Finding]:
    solves = flight.log["/solver"]
    status, seconds = solves.text("status"), solves.numbers("seconds")
    failed = (status != "converged") & (status != "")
    for run in signals.stretches(solves.time, failed, _BRIDGE):
        reasons = status[run][failed[run]]
        text = (
            f"{_many(len(reasons), 'solve')} did not converge ({', '.join(sorted(set(reasons)))})."
        )
        yield Finding(float(solves.time[run.start]), "warning", "solver", text, len(reasons))
    if "/truth" not in flight.log:  # a lockstep simulation waits for the solver
        budget = setting(flight.log.rig, "control.solve_budget")
        yield from _episodes(
            (solves.time, seconds, seconds > budget),
            "slow solve",
            lambda count, _, worst: (
                f"{_many(count, 'solve')} overran the budget, taking up to {_duration(worst)}."
            ),
        )


def _saturation(flight: Flight) -> Iterator[Finding]:
    log = flight.log
    force_max = setting(log.airframe, "motor_force_max")
    if "/throttle" in log:
        time, share = log["/throttle"].time, log["/throttle"].numbers("throttle")
    else:
        time, share = log["/command"].time, log["/command"].numbers("thrust") / (4.0 * force_max)
    yield from _episodes(
        (time, share, share >= 0.99),
        "saturation",
        lambda _, lasting, __: f"Thrust saturated: full throttle was commanded{lasting}.",
    )
    if "/motors" in log:
        time, shares = log["/motors"].time, log["/motors"].numbers("throttle", 4)
    else:
        time, shares = log["/truth"].time, log["/truth"].numbers("motor_forces", 4) / force_max
    share = np.fmax.reduce(shares, axis=1)
    yield from _episodes(
        (time, share, share >= 0.97),
        "motor saturation",
        lambda _, lasting, __: f"A motor saturated at its full force{lasting}.",
    )


def _clipping(flight: Flight) -> Iterator[Finding]:
    imu = flight.log["/imu"]
    sensors = (("gyro", _GYRO_RANGE, "rad/s"), ("accelerometer", _ACCELEROMETER_RANGE, "m/s²"))
    for sensor, usual, unit in sensors:
        limit = setting(flight.log.airframe, f"{sensor}_range")
        limit = limit if limit > 0.0 else usual
        largest = np.fmax.reduce(np.abs(imu.numbers(sensor, 3)), axis=1)
        for run in signals.stretches(imu.time, largest >= 0.98 * limit, _BRIDGE):
            count = int((largest[run] >= 0.98 * limit).sum())
            text = f"The {sensor} clipped at {limit:g} {unit} in {_many(count, 'sample')}."
            yield Finding(float(imu.time[run.start]), "warning", "clipping", text, count)


def _filter(flight: Flight) -> Iterator[Finding]:
    innovations = flight.log["/innovation"]
    time, nis = innovations.time, innovations.numbers("nis")
    rejected = innovations.numbers("accepted") == 0.0
    yield from _episodes(
        (time, nis, rejected),
        "rejected pose",
        lambda count, lasting, _: f"The filter rejected {_many(count, 'mocap pose')}{lasting}.",
    )
    mean = signals.moving_mean(np.where(rejected, math.nan, nis), 50)
    yield from _episodes(
        (time, mean, mean > 2.5 * NIS_MEAN),
        "inconsistent filter",
        lambda _, lasting, worst: (
            f"The filter was inconsistent{lasting}: the mean NIS reached {worst:.0f}, where "
            f"{NIS_MEAN:.0f} is right. Check the marker offset, the mocap latency and the "
            "estimator's noise settings."
        ),
    )


def _vehicle(flight: Flight) -> Iterator[Finding]:
    log, track = flight.log, flight.track
    for run in signals.stretches(track.time, track["error"] > _LARGE_ERROR, 1.0):
        worst = run.start + int(np.nanargmax(track["error"][run]))
        time, error = float(track.time[worst]), float(track["error"][worst])
        step = step_at(flight.steps, time)
        # A setpoint is a jump by design, and a landing's reference goes on below the floor.
        if step is not None and step.name not in ("setpoint", "land"):
            text = f"The vehicle was {error:.2f} m from its reference during {step.name}."
            yield Finding(time, "warning", "tracking error", text, error)

    battery = log["/battery"]
    cell = signals.moving_mean(battery.numbers("voltage"), 5) / setting(
        log.airframe, "battery.cells"
    )
    low = cell < setting(log.airframe, "battery.low_cell_voltage")
    if low.any():
        text = f"The battery was low: down to {np.nanmin(cell):.2f} V a cell."
        yield Finding(float(battery.time[low][0]), "warning", "low battery", text)

    commands = log["/command"]
    commands = commands.select(commands.text("source") == "mpc")
    scale = commands.numbers("thrust_scale")
    off = np.abs(scale - 1.0) > _THRUST_MISMATCH
    if off.sum() > 0.5 * len(off):
        text = (
            f"The vehicle accelerates at {np.nanmedian(scale):.0%} of what its airframe file "
            "predicts. Weigh it, fly the mission 'identify' and run 'flightstack identify'."
        )
        yield Finding(float(commands.time[off][0]), "note", "thrust mismatch", text)


def _episodes(
    signal: tuple[Array, Array, NDArray[np.bool_]],
    kind: str,
    word: Callable[[int, str, float], str],
) -> Iterator[Finding]:
    """A warning for each run of flags in (time, values, flags).

    `word` gets the count of flags, " for 20 ms" or nothing, and the largest value.
    """
    time, values, flags = signal
    for run in signals.stretches(time, flags, _BRIDGE):
        start, seconds = float(time[run.start]), float(time[run.stop - 1] - time[run.start])
        worst = signals.peak(values[run])
        text = word(int(flags[run].sum()), f" for {_duration(seconds)}" if seconds else "", worst)
        yield Finding(start, "warning", kind, text, worst + seconds if worst > 0.0 else seconds)


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"

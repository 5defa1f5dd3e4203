"""Findings about the control loop, and about how the vehicle answered it."""

import math
from collections.abc import Iterator

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.findings.finding import Finding, duration, episodes
from flightstack.analysis.flight import Flight
from flightstack.analysis.flight_configuration import setting
from flightstack.analysis.summary import LATE_TICK
from flightstack.log.contents import resample

_THRUST_MISMATCH = 0.07
_RESPONSE_TIMES = np.linspace(0.0, 0.2, 11)  # s, within which a healthy vehicle obeys
_SMOOTHING = 0.03  # s
_RATE_SLACK, _OVERSHOOT = 3.0, 0.4  # rad/s, and a share of the command


def _ticks(flight: Flight) -> Iterator[Finding]:
    ticks = flight.log["/tick"].between(flight.span[0], math.inf)
    period = ticks.numbers("period")
    for each in episodes(ticks.time, period, period > LATE_TICK):
        text = f"{each.count('late tick')}: up to {duration(each.worst)} since the one before."
        yield each.warning("late tick", text)


def _solver(flight: Flight) -> Iterator[Finding]:
    solves = flight.log["/solver"]
    status, seconds = solves.text("status"), solves.numbers("seconds")
    for each in episodes(solves.time, seconds, (status != "converged") & (status != "")):
        reasons = ", ".join(sorted(set(status[each.rows])))
        text = f"{each.count('solve')} did not converge ({reasons})."
        yield each.warning("solver", text, by_length=True)
    if "/truth" not in flight.log:  # a lockstep simulation waits for the solver
        budget = setting(flight.log.rig, "control.solve_budget")
        for each in episodes(solves.time, seconds, seconds > budget):
            text = f"{each.count('solve')} overran the budget, taking up to {duration(each.worst)}."
            yield each.warning("slow solve", text)


def _saturation(flight: Flight) -> Iterator[Finding]:
    log = flight.log
    force_max = setting(log.airframe, "motor_force_max")
    if "/throttle" in log:
        time, share = log["/throttle"].time, log["/throttle"].numbers("throttle")
    else:
        time, share = log["/command"].time, log["/command"].numbers("thrust") / (4.0 * force_max)
    # The commands stay within the airframe's full thrust, which a full battery exceeds.
    asked = resample(log["/command"].time, log["/command"].numbers("thrust"), time)
    full = np.fmax(share, asked / (4.0 * force_max)) >= 0.99
    for each in episodes(time, share, full & flight.is_armed(time)):
        text = f"Thrust saturated: the most there is was commanded{each.lasting}."
        yield each.warning("saturation", text, by_length=True)
    if "/motors" in log:
        time = log["/motors"].time
        shares = log["/motors"].fields.get("throttle", np.full((len(time), 1), math.nan))
    else:
        time, shares = log["/truth"].time, log["/truth"].numbers("motor_forces", 4) / force_max
    share = np.fmax.reduce(shares, axis=1)
    for each in episodes(time, share, (share >= 0.97) & flight.is_armed(time)):
        text = f"A motor saturated at its full force{each.lasting}."
        yield each.warning("motor saturation", text, by_length=True)


def _obedience(flight: Flight) -> Iterator[Finding]:
    """A rate outside everything that was lately commanded."""
    commands, imu = flight.log["/command"], flight.log["/imu"]
    commands = commands.select(
        (commands.text("source") != "idle") & flight.is_flying(commands.time)
    )
    rates = commands.numbers("body_rates", 3)
    lately = np.array([resample(commands.time, rates, imu.time - age) for age in _RESPONSE_TIMES])
    gyro = signals.smoothed(imu.time, imu.numbers("gyro", 3), _SMOOTHING)
    outside = np.maximum(gyro - lately.max(axis=0), lately.min(axis=0) - gyro)
    beyond = outside - _OVERSHOOT * np.abs(gyro) * (gyro * lately.mean(axis=0) > 0.0)
    for each in episodes(imu.time, outside.max(axis=1), beyond.max(axis=1) > _RATE_SLACK):
        if each.seconds > 0.08:  # longer than the knock of a touchdown
            axis = ("roll", "pitch", "yaw")[int(beyond[each.rows[0]].argmax())]
            text = (
                f"The vehicle did not follow its rate commands{each.lasting}, first in {axis}, by "
                f"up to {each.worst:.0f} rad/s. The motors saturated, one failed, or the vehicle "
                "hit something."
            )
            yield each.warning("rate error", text)


def _thrust_model(flight: Flight) -> Iterator[Finding]:
    commands = flight.log["/command"]
    commands = commands.select(commands.text("source") != "idle")
    scale = commands.numbers("thrust_scale")
    off = np.abs(scale - 1.0) > _THRUST_MISMATCH
    if off.sum() > 0.5 * len(off):
        text = (
            f"The vehicle accelerates at {np.nanmedian(scale):.0%} of what its airframe file "
            "predicts. Weigh it, and run 'flightstack identify' on a flight of the mission "
            "'identify'."
        )
        yield Finding(float(commands.time[off][0]), "note", "thrust mismatch", text)


CHECKS = (_ticks, _solver, _saturation, _obedience, _thrust_model)

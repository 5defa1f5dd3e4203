"""Findings about where the vehicle went."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flightstack.analysis import signals
from flightstack.analysis.findings.finding import Finding, episodes
from flightstack.analysis.flight import Flight
from flightstack.analysis.track import step_at
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.contents import resample

_LARGE_ERROR = 0.2  # m
_JUMP, _JUMP_TIME = 0.1, 0.25  # m within s, beyond three times the travel just before and after
_CATCH_UP_TIME, _CATCH_UP_SPEED = 4.0, 0.5  # s and m/s, that a jump is allowed
_DODGE_TIME, _DODGE_RANGE = 0.5, 1.0  # s and m, within which a moving obstacle explains an error
_LAND_DETECTION = 3.0  # s, from touching the ground until PX4 says so
_DROPOUT = 1.0  # s
_CLOSE = 0.03  # m


def _tracking(flight: Flight) -> Iterator[Finding]:
    track = flight.track
    # PX4 may hold only the height, or only the place.
    offset = np.nan_to_num(track["position"] - track["reference"])
    if flight.is_px4:  # it lands by sinking its reference through the ground
        offset[(offset[:, 2] > 0.0) & ~flight.is_flying(track.time + _LAND_DETECTION), 2] = 0.0
    error = signals.norm(offset)
    astray = (error > _LARGE_ERROR) & flight.is_flying(track.time) & ~_catching_up(track, error)
    for phase in flight.steps:
        if phase.do in ("setpoint", "recovery"):  # which are jumps by design
            astray &= (track.time < phase.start) | (track.time >= phase.end)
    if not flight.is_px4:  # outside our steps the reference is only where to come to rest
        astray &= track.time < max((step.end for step in flight.steps), default=-math.inf)
    for each in episodes(track.time, error, astray, 1.0):
        worst = float(track.time[each.rows[error[each.rows].argmax()]])
        step = step_at(flight.steps, worst)
        text = (
            f"The vehicle strayed up to {each.worst:.2f} m from its reference, at {worst:.2f} s"
            f"{f' in {step.title}' if step else ''}."
        )
        finding = each.warning("tracking error", text)
        bodies = flight.log["/body"].between(worst - _DODGE_TIME, worst + _DODGE_TIME)
        place = resample(track.time, track["position"], bodies.time)
        gaps = signals.norm(bodies.numbers("position", 3) - place) - bodies.numbers("radius")
        if signals.least(gaps) < _DODGE_RANGE:
            finding = replace(finding, severity="note", text=f"{text} It was dodging a body.")
        yield finding


def _catching_up(track: Topic, error: Array) -> NDArray[np.bool_]:
    """From each jump of the reference until it is reached, overdue, or left further behind."""
    time, wanted = track.time, track["reference"]
    a, b, c, d = (
        resample(time, wanted, time + _JUMP_TIME * shift) for shift in (-1.5, -0.5, 0.5, 1.5)
    )
    before, across, after = (signals.norm(np.nan_to_num(way)) for way in (b - a, c - b, d - c))
    jumps = across > _JUMP + 3.0 * np.maximum(before, after)
    # A reference that appears at a distance has jumped there, unless it was only not logged.
    for known in np.isfinite(wanted).T:
        rows = np.flatnonzero(known)
        jumps[rows[(np.diff(time[rows], prepend=-math.inf) > _DROPOUT) & (rows > 0)]] = True
    excused = np.zeros(len(time), dtype=bool)
    for jump in signals.stretches(time, jumps, 0.5 * _JUMP_TIME):
        # A reference that is logged slowly jumps as a ramp, which reaches beyond these rows.
        first = np.searchsorted(time, time[jump.start] - 0.5 * _JUMP_TIME)
        size = signals.peak(np.append(error[jump], across[jump]))
        deadline = time[jump.stop - 1] + _CATCH_UP_TIME + size / _CATCH_UP_SPEED
        later = error[jump.stop : np.searchsorted(time, deadline)]
        over = np.append((later <= _LARGE_ERROR) | (later > size + _LARGE_ERROR), True)
        excused[first : jump.stop + int(over.argmax())] = True
    return excused


def _arena(flight: Flight) -> Iterator[Finding]:
    track, room = flight.track, flight.scene.arena
    if room is not None:
        walls, position = room[0][:2] - track["position"][:, :2], track["position"]
        outside = np.hstack([walls, position - room[1]]).max(axis=1)  # the floor holds it anyway
        for each in episodes(track.time, outside, outside > 0.0):
            yield each.alarm("arena", f"The vehicle left the arena, by up to {each.worst:.2f} m.")


def _margins(flight: Flight) -> Iterator[Finding]:
    summary = flight.summary
    told = summary.outcome == "crashed" or any(_arena(flight))
    if summary.clearance_min < _CLOSE and not told:
        gap = max(100.0 * summary.clearance_min, 0.0)
        text = f"The vehicle came within {gap:.1f} cm of an obstacle, a frame or a wall."
        yield Finding(summary.clearance_time, "warning", "clearance", text)
    for race in summary.races:
        for place, gate in enumerate(race.gates, start=1):
            if not gate.passed and math.isfinite(gate.margin):
                text = f"Gate {place} of {race.step} was missed by {-100.0 * gate.margin:.1f} cm."
                yield Finding(gate.time, "warning", "gate", text, -gate.margin)


CHECKS = (_tracking, _arena, _margins)

"""Turns a run of steeply tilted setpoints into a turn that passes through each of them.

A setpoint may be over before a slow vehicle has got there, and left to itself the MPC would turn
back. Here each attitude is kept until it is reached, after a climb if the fall would need one.
Where no climb gives room enough, the vehicle stays level, and the guard reports that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.horizon import WINDOW
from flightstack.control.prediction import Prediction
from flightstack.lie import so3
from flightstack.reference.envelope import planned_rate_max
from flightstack.reference.samples import Samples, motor_forces
from flightstack.reference.space import FreeSpace

STEEP = math.radians(60.0)

_JUMP = math.radians(20.0)  # of the wanted attitude, from one tick to the next
_SPIN_SHARE = 0.6  # of the most that the motors give
_THRUST_SHARE = 0.8
_RATE_SHARE = 0.8
_RESERVE, _RESERVE_MIN = 0.75, 0.15  # m from the limits of height, wanted and needed
_CLIMB_TIMES = np.arange(0.0, 0.8, CONTROL_PERIOD)  # s


@dataclass
class _Progress:
    """How far a turn has come along its `legs`, which are rotation vectors from `starts`."""

    starts: list[Array]
    legs: list[Array]
    time: float  # s, of the other numbers
    wait: float  # s of climb that are left
    climbs: bool
    height: float  # m
    climb_rate: float  # m/s
    angle: float = 0.0  # rad
    rate: float = 0.0  # rad/s

    @property
    def ends(self) -> Array:
        return np.cumsum(np.linalg.norm(self.legs, axis=1))


class Turnover:
    def __init__(self, airframe: Airframe, space: FreeSpace) -> None:
        self._airframe, self._floor, self._ceiling = airframe, space.lower[2], space.upper[2]
        torque = 0.5 * airframe.thrust_max * np.array(airframe.levers[:2])
        self._rate_max = _RATE_SHARE * planned_rate_max(airframe)
        lag = 1.0 / min(airframe.rate_loop.gain[:2]) + airframe.motor_lag
        spin = float(min(torque / airframe.inertia[:2]))
        self._spin_max = min(_SPIN_SHARE * spin, self._rate_max / lag)
        self._thrust_per_spin = 0.5 * airframe.thrust_max / airframe.mass / spin
        self._lift = max(_THRUST_SHARE * airframe.thrust_max / airframe.mass - GRAVITY, 1.0)
        self._wanted: Array | None = None
        self._declined = False  # there is no room for the setpoint's attitude
        self._progress: _Progress | None = None

    def reference(self, state: Prediction, window: Samples, *, unplanned: bool) -> Samples | None:
        """What to fly in place of `window` while a turn is under way."""
        before, wanted = self._wanted, window.rotation[0]
        self._wanted = wanted
        watching = unplanned or self._progress or self._declined
        if before is not None and watching and so3.angle_between(before, wanted) > _JUMP:
            self._take_up(state, before, wanted)
        if self._declined:
            level = so3.from_yaw_pitch_roll(so3.heading(state.rotation))
            return replace(window, rotation=np.tile(level, (len(window), 1, 1)))
        if (progress := self._progress) is None:
            return None
        samples = self._samples(progress, state.time, window)
        if progress.angle >= progress.ends[-1]:
            self._progress = None
        return samples

    def _take_up(self, state: Prediction, before: Array, wanted: Array) -> None:
        """The wanted attitude has jumped."""
        was_steep, steep = so3.tilt(before) > STEEP, so3.tilt(wanted) > STEEP
        if self._declined:
            self._declined = steep
        elif self._progress is not None:
            self._progress.starts.append(before)
            self._progress.legs.append(_onwards(before, wanted, self._progress.legs[-1]))
        elif was_steep or steep:
            leg = so3.log(before.T @ wanted)
            height, climb_rate = state.position.item(2), state.velocity.item(2)
            wait = (
                0.0 if was_steep else self._climb_time(2.0 * math.hypot(*leg), height, climb_rate)
            )
            self._declined = wait is None
            if wait is not None:
                self._progress = _Progress(
                    [before], [leg], state.time, wait, wait > 0.0, height, climb_rate
                )

    def _climb_time(self, angle: float, height: float, climb_rate: float) -> float | None:
        """The shortest climb after which this turn has room to spare, or else the best, if any."""
        speed = climb_rate + self._lift * _CLIMB_TIMES
        start = height + 0.5 * (climb_rate + speed) * _CLIMB_TIMES
        plain, climbing = (self._fall(angle, GRAVITY + lift) for lift in (0.0, self._lift))
        speeds = speed[:, None] + np.where(_CLIMB_TIMES[:, None] > 0.0, climbing, plain)
        heights = start[:, None] + np.cumsum(speeds, axis=1) * CONTROL_PERIOD
        sinking, rising = np.maximum(-speeds[:, -1], 0.0), np.maximum(speeds[:, -1], 0.0)
        braking = sinking * (2.0 * self._airframe.motor_lag + sinking / (2.0 * self._lift))
        lowest = np.minimum(heights.min(axis=1), heights[:, -1] - braking)
        highest = np.maximum(heights.max(axis=1), heights[:, -1] + rising**2 / (2.0 * GRAVITY))
        room = np.minimum(lowest - self._floor, self._ceiling - highest)
        if room.max() < _RESERVE_MIN:
            return None
        return float(_CLIMB_TIMES[np.minimum(room, _RESERVE).argmax()])

    def _fall(self, angle: float, load: float) -> Array:
        """The climb rate gained by each tick of a turn that begins with this specific thrust."""
        turned, rate, thrust, lifts = 0.0, 0.0, load, []
        fading = math.exp(-CONTROL_PERIOD / self._airframe.motor_lag)
        while turned < angle:
            before, (turned, rate) = rate, self._advance(turned, rate, angle)
            # A torque needs thrust, whichever way that points, and rotors take time to slow down.
            turning = abs(rate - before) / CONTROL_PERIOD * self._thrust_per_spin
            thrust = max(load * math.cos(turned), turning, fading * thrust)
            lifts.append(thrust * math.cos(turned) - GRAVITY)
        return np.cumsum(lifts) * CONTROL_PERIOD

    def _advance(self, angle: float, rate: float, end: float) -> tuple[float, float]:
        """The angle and the rate one tick later."""
        stoppable = math.sqrt(2.0 * self._spin_max * max(end - angle, 0.0))
        rate = min(rate + self._spin_max * CONTROL_PERIOD, self._rate_max, stoppable)
        return min(angle + rate * CONTROL_PERIOD, end), rate

    def _samples(self, progress: _Progress, time: float, window: Samples) -> Samples:
        ends = progress.ends
        ticks = min(max(round((time - progress.time) / CONTROL_PERIOD), 0), WINDOW)
        wait, angle, rate = progress.wait, progress.angle, progress.rate
        rows, end = [], float(ends[-1])
        for _ in range(ticks + WINDOW):
            rows.append((wait, angle, rate))
            wait -= CONTROL_PERIOD
            if wait < 0.0:
                angle, rate = self._advance(angle, rate, end)
        waits, angles, rates = np.array(rows).T

        index = np.minimum(np.searchsorted(ends, angles), len(ends) - 1)
        legs = np.array(progress.legs)
        lengths = np.linalg.norm(legs, axis=1)
        axes = (legs / lengths[:, None])[index]
        turned = (angles - (ends - lengths)[index])[:, None] * axes
        rotation = np.array(progress.starts)[index] @ so3.exp_many(turned)
        body_rates = rates[:, None] * axes

        # Thrust while it points upwards. After a climb the height is left to the fall.
        upright = np.maximum(rotation[:, 2, 2], 0.0)
        loads = upright * (GRAVITY + self._lift * (progress.climbs & (angles < ends[-1])))
        spins = np.gradient(body_rates, CONTROL_PERIOD, axis=0)
        forces = motor_forces(self._airframe, self._airframe.mass * loads, body_rates, spins)
        lifts = (loads * upright - GRAVITY) * CONTROL_PERIOD
        climb_rates = progress.climb_rate + np.cumsum(lifts) - lifts
        heights = progress.height + (np.cumsum(climb_rates) - climb_rates) * CONTROL_PERIOD
        position, velocity = window.position[:WINDOW].copy(), window.velocity[:WINDOW].copy()
        if progress.climbs:
            position[:, 2], velocity[:, 2] = heights[ticks:], climb_rates[ticks:]
        progress.time, progress.wait = time, waits[ticks]
        progress.angle, progress.rate = angles[ticks], rates[ticks]
        progress.height, progress.climb_rate = heights[ticks], climb_rates[ticks]
        return Samples(position, velocity, rotation[ticks:], body_rates[ticks:], forces[ticks:])


def _onwards(before: Array, wanted: Array, heading: Array) -> Array:
    """The turn between two attitudes. Near a half turn, it goes on the way of `heading`."""
    turn = so3.log(before.T @ wanted)
    angle = math.hypot(*turn)
    if angle > math.radians(170.0) and turn @ heading < 0.0:
        return turn * (1.0 - math.tau / angle)
    return turn

"""Whether the vehicle, as measured, is fit for aerobatics, and whether it oscillates."""

import math
from collections import deque

import numpy as np

from flightstack.config.airframe import Airframe
from flightstack.control.controller import Reference
from flightstack.control.learning import ModelFilter
from flightstack.control.prediction import Prediction

MEASURED = 0.009  # s, the deviation of a delay that counts as known

_DELAY_MAX = 0.125  # s. A flip lasts about four times this, so feedback could not mend it.
_LAG_RATIO_MAX = 2.6  # over the file's, which the plan was made with
_LAG_HARMLESS = 0.04  # s
_DAMPING_MIN = 0.15

_SWING_TIME_MAX = 0.6  # s, half a period
_SWING_RATE = 0.4  # rad/s, that begins a swing
_RATE_AS_ANGLE = 0.07  # s; a fast swing is small in angle, but as hard on the motors
_LARGE_SWING = 0.3  # rad, from one side to the other
_VIOLENT_SWING = 0.6  # rad
_ASKED_ROWS = 40  # of the reference
_DODGING = 1.0  # m
_GROWTH = 1.15  # over one period
_LASTING_SWINGS = 10
_IRREGULARITY = 1.6  # the ratio of two swings' durations, beyond which they are no oscillation


def unfit_for_aerobatics(model: ModelFilter, stated: Airframe) -> str | None:
    """The reason, if there is one."""
    if model.delay_deviation > MEASURED:
        return "the command delay has not been measured yet"
    if model.delay > _DELAY_MAX:
        return (
            f"the command delay measures {1e3 * model.delay:.0f} ms, and aerobatics allow "
            f"{1e3 * _DELAY_MAX:.0f} ms"
        )
    response = model.response
    if response.motor_lag > max(_LAG_RATIO_MAX * stated.motor_lag, _LAG_HARMLESS):
        return (
            f"the motors' lag measures {1e3 * response.motor_lag:.0f} ms, and the plan was made "
            f"for motor_lag = {1e3 * stated.motor_lag:.0f} ms"
        )
    if (damping := response.damping) < _DAMPING_MIN:
        return f"the autopilot's rate loop measures nearly unstable (damping ratio {damping:.2f})"
    return None


class OscillationWatch:
    """Follows the swings of the roll and pitch rates about the reference's."""

    def __init__(self) -> None:
        self.reason: str | None = None  # stays once it is set
        self._axes = {"roll": _Swings(), "pitch": _Swings()}

    def update(self, state: Prediction, reference: Reference) -> None:
        errors = (state.body_rates - reference.body_rates[0]).tolist()
        # Swings that the reference or a dodge may have asked for say nothing of stability.
        asked = float(np.abs(reference.body_rates[:_ASKED_ROWS, :2]).max())
        for obstacle in reference.moving_obstacles:
            if math.dist(obstacle.position, state.position) < obstacle.radius + _DODGING:
                asked = math.inf
        for (name, swings), rate in zip(self._axes.items(), errors, strict=False):
            if (
                swings.ended(state.time, rate, asked)
                and not self.reason
                and _alarming(swings.sizes)
            ):
                self.reason = (
                    f"an oscillation in {name}, of ±{math.degrees(swings.angle) / 2.0:.0f}° at "
                    f"{0.5 / swings.duration:.1f} Hz, does not die down"
                )


class _Swings:
    """A swing lasts from one reversal of the rate to the next."""

    def __init__(self) -> None:
        self.sizes: deque[float] = deque(maxlen=_LASTING_SWINGS)  # rad, of an unbroken run
        self.angle = self.duration = 0.0  # rad and s, of the last one
        self._sign, self._turned, self._peak = 1.0, 0.0, 0.0
        self._asked = 0.0  # rad/s, the most in this swing
        self._began = self._time = -math.inf

    def ended(self, time: float, rate: float, asked: float) -> bool:
        self._asked = max(self._asked, asked)
        elapsed, self._time = min(time - self._time, _SWING_TIME_MAX), time
        along = self._sign * rate
        if along > -_SWING_RATE:
            self._turned, self._peak = self._turned + along * elapsed, max(self._peak, along)
            return False
        durations = self.duration, max(time - self._began, 1e-3)
        self.angle, self.duration = self._turned, durations[1]
        irregular = max(durations) > min(_IRREGULARITY * min(durations), _SWING_TIME_MAX)
        if irregular or self._peak < self._asked:
            self.sizes.clear()
        if self.duration < _SWING_TIME_MAX:
            self.sizes.append(max(self._turned, _RATE_AS_ANGLE * self._peak))
        self._sign, self._began = -self._sign, time
        self._turned, self._peak, self._asked = -along * elapsed, -along, asked
        return True


def _alarming(sizes: deque[float]) -> bool:
    """Violent and growing, or large and either growing for three periods or lasting for five."""
    if (
        len(sizes) >= 4
        and min(sizes[-1] / sizes[-3], sizes[-2] / sizes[-4]) > _GROWTH
        and min(sizes[-1], sizes[-2]) > _VIOLENT_SWING
    ):
        return True
    if len(sizes) < 6 or min(sizes[-1], sizes[-2]) < _LARGE_SWING:
        return False
    growing = all(sizes[-1 - back] > _GROWTH * sizes[-3 - back] for back in range(4))
    steady = min(sizes) > 0.6 * max(sizes) and sizes[-1] + sizes[-2] > 0.9 * (sizes[0] + sizes[1])
    return growing or (steady and len(sizes) == _LASTING_SWINGS)

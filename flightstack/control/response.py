"""How fast the vehicle answers a command, and the tracker's gains that follow from that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.tuning import TrackerGains
from flightstack.control.coefficients import COEFFICIENTS

_ATTITUDE_SPEED = 0.55  # the attitude gain times the lag of the rates
_RESONANCE_SHARE = 0.3  # of the attitude gain at which slow motors would make it oscillate
_POSITION_SHARE, _VELOCITY_SHARE = 0.2, 0.8  # of the attitude gain squared, and of the gain
_GENTLE = 0.5  # of every bandwidth


class Gains(NamedTuple):
    position: float  # 1/s²
    velocity: float  # 1/s
    attitude: float  # 1/s


@dataclass(frozen=True, slots=True)
class Response:
    """About each axis, rates follow their command as 1 / (1 + rate_lag s + motor_lag s² / gain)."""

    motor_lag: float  # s
    gain: list[float]  # 1/s
    rate_lag: list[float]  # s

    @staticmethod
    def of(coefficients: Array) -> "Response":
        def read(name: str) -> list[float]:
            return coefficients[COEFFICIENTS[name]].tolist()

        effects = [math.exp(each) for each in read("log_effect")]
        gain = [each * effect for each, effect in zip(read("gain"), effects, strict=True)]
        rate_lag = [
            (1.0 + derivative * effect) / each - read("gyro_delay")[0]
            for each, derivative, effect in zip(gain, read("derivative_gain"), effects, strict=True)
        ]
        return Response(math.exp(read("log_lag")[0]), gain, rate_lag)

    @property
    def damping(self) -> float:
        """The lesser damping ratio of roll and pitch."""
        return min(
            0.5 * self.rate_lag[axis] * math.sqrt(self.gain[axis] / self.motor_lag)
            for axis in (0, 1)
        )

    def tracker_gains(self, stated: TrackerGains, *, gentle: bool = False) -> Gains:
        """Those that the file states, and the rest derived."""
        resonance = min(self.rate_lag[axis] * self.gain[axis] for axis in (0, 1)) / self.motor_lag
        attitude = stated.attitude or min(
            _ATTITUDE_SPEED / (max(self.rate_lag[:2]) + CONTROL_PERIOD),
            max(_RESONANCE_SHARE * resonance, 1.0),
        )
        share = _GENTLE if gentle else 1.0
        return Gains(
            share**2 * (stated.position or _POSITION_SHARE * attitude**2),
            share * (stated.velocity or _VELOCITY_SHARE * attitude),
            share * attitude,
        )

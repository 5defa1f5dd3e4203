"""Carries the estimate forward through the commands that have been sent but not yet felt."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from flightstack.arrays import ZERO, Array, Three
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.control.actuators import Actuation, ActuatorModel
from flightstack.control.disturbance import Disturbance
from flightstack.estimation import Estimate
from flightstack.lie import so3
from flightstack.vehicle import Command

_SUBSTEP = 0.005  # s
_MEMORY = 1.5  # s; no prediction reaches further
_OBSERVER_GAP = 0.05  # s without an IMU sample, beyond which the model's error says nothing
# Shares of the unexplained angular acceleration that each state takes up, per second.
_SPIN_GAIN = 30.0
_BIAS_GAIN = 7.0
_BIAS_MAX = 100.0  # rad/s²


@dataclass(frozen=True, slots=True)
class Prediction:
    """The vehicle at the instant when the next command takes hold."""

    time: float
    position: Array  # m, world
    velocity: Array  # m/s, world
    acceleration: Array  # m/s², world
    rotation: Array  # body to world
    body_rates: Array  # rad/s, body
    spin: Array  # rad/s², body
    rate_bias: Array  # rad/s², body: what the rate loop adds beyond its proportional term
    disturbance: Disturbance = field(default_factory=Disturbance)
    estimate: Estimate | None = None  # what it was predicted from


class Predictor:
    def __init__(self, airframe: Airframe, delay: float) -> None:
        self._model = ActuatorModel(airframe)
        self._mass, self._delay = airframe.mass, delay
        self._drag = np.array(airframe.drag) / airframe.mass
        self._commands: deque[tuple[float, float, Three]] = deque([(-math.inf, 0.0, ZERO)])
        self._actuation, self._time = Actuation(), -math.inf

    @property
    def thrust(self) -> float:
        """N that the motors should have been giving at the last observation."""
        return self._actuation.thrust

    def sent(self, now: float, command: Command) -> None:
        p, q, r = command.body_rates.tolist()
        self._commands.append((now + self._delay, command.thrust, (p, q, r)))
        while self._commands[1][0] < now - _MEMORY:
            self._commands.popleft()

    def observe(self, estimate: Estimate, *, airborne: bool) -> None:
        """Bring the actuator model up to this estimate, and correct it by the gyro."""
        elapsed = estimate.time - self._time
        if elapsed <= 0.0:
            return
        state = self._actuation
        for thrust, targets, duration in self._substeps(self._time, estimate.time):
            state = self._model.step(state, thrust, targets, duration)
        measured = _three(estimate.body_rates)
        if not airborne:  # the floor takes the torque
            spin = bias = ZERO
        elif elapsed > _OBSERVER_GAP:
            spin, bias = state.spin, state.bias
        else:
            surprise = estimate.body_rates - state.body_rates
            spin = _three(_SPIN_GAIN * surprise + state.spin)
            bias = _three((_BIAS_GAIN * surprise + state.bias).clip(-_BIAS_MAX, _BIAS_MAX))
        self._actuation, self._time = Actuation(state.thrust, measured, spin, bias), estimate.time
        while len(self._commands) > 1 and self._commands[1][0] <= estimate.time:
            self._commands.popleft()

    def predict(
        self, estimate: Estimate, time: float, disturbance: Disturbance, *, resting: bool = False
    ) -> Prediction:
        """The state at `time`, from the estimate that was observed last."""
        position, velocity, rotation = estimate.position, estimate.velocity, estimate.rotation
        state, per_newton = self._actuation, disturbance.thrust_scale / self._mass
        outside = disturbance.acceleration - (0.0, 0.0, GRAVITY)

        def acceleration_at(rotation: Array, velocity: Array, thrust: float) -> Array:
            specific_force = -self._drag * (velocity @ rotation)
            specific_force[2] += per_newton * thrust
            acceleration = rotation @ specific_force + outside
            return np.zeros(3) if resting and acceleration[2] < 0.0 else acceleration

        acceleration = acceleration_at(rotation, velocity, state.thrust)
        for thrust, targets, duration in self._substeps(estimate.time, time):
            (p, q, r), half = state.body_rates, 0.5 * duration
            state = self._model.step(state, thrust, targets, duration)
            x, y, z = state.body_rates
            rotation = rotation @ so3.exp((half * (p + x), half * (q + y), half * (r + z)))
            midway = velocity + half * acceleration
            position = position + duration * midway
            acceleration = acceleration_at(rotation, midway, state.thrust)
            velocity = midway + half * acceleration
        rates, spin, bias = np.array(state[1:])
        return Prediction(
            time,
            position,
            velocity,
            acceleration,
            rotation,
            rates,
            spin,
            bias,
            disturbance,
            estimate,
        )

    def _substeps(self, begin: float, end: float) -> Iterator[tuple[float, Three, float]]:
        """Thrust, rates and duration of each short step from `begin` to `end`."""
        begin = max(begin, end - _MEMORY)
        changes = [each[0] for each in self._commands][1:]
        for (_, thrust, targets), change in zip(self._commands, [*changes, end], strict=True):
            span = min(change, end) - begin
            if span > 1e-9:
                count = math.ceil(span / _SUBSTEP - 1e-6)
                yield from [(thrust, targets, span / count)] * count
                begin += span


def _three(vector: Array) -> Three:
    x, y, z = vector.tolist()
    return x, y, z

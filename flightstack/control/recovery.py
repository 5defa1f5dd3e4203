"""Flies without a plan: comes upright from any attitude, stops, and descends."""

import math

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.control.disturbance import Disturbance
from flightstack.control.prediction import Prediction
from flightstack.control.tracker import tracker_gains
from flightstack.control.turning import Turning, turn_by_way_of
from flightstack.lie import so3
from flightstack.reference.envelope import TOUCHDOWN_SPEED
from flightstack.reference.space import FreeSpace
from flightstack.vehicle import Command

_DESCENT_SPEED = 0.9  # m/s
_BLIND_DESCENT_SPEED = 0.7  # m/s: the floor comes unannounced, but the IMU drifts meanwhile
_RETURN_SPEED = 1.0  # m/s
_POSITION_GAIN = 2.0  # 1/s
_WALL_GAIN = 6.0  # 1/s: a stop beyond the arena is made shorter
_VELOCITY_GAINS = np.array([5.0, 5.0, 8.0])  # 1/s
_TILT_MAX = math.radians(68.0)
_LANDING_TILT_MAX = math.radians(25.0)  # at the floor
_THRUST_SHARE = 0.85


class Recovery:
    def __init__(self, airframe: Airframe, space: FreeSpace, ground: float) -> None:
        self._airframe, self._space, self._ground = airframe, space, ground
        self._load_max = _THRUST_SHARE * airframe.thrust_max / airframe.mass
        self._turning = Turning(airframe)
        self.target: Array | None = None  # m, world: where it is heading, once it has stopped

    def steer(
        self, state: Prediction, disturbance: Disturbance, *, descend: bool, blind: bool
    ) -> Command:
        wanted = self._wanted_velocity(state, descend=descend, blind=blind)
        # The acceleration damps the loop that the attitude's lag closes.
        velocity = state.velocity + 0.04 * state.acceleration
        x, y, z = (_VELOCITY_GAINS * (wanted - velocity) - disturbance.acceleration).tolist()

        # Height comes first; sideways force gets what the tilt limit and the motors leave.
        load_max = self._load_max * disturbance.thrust_scale
        up = min(max(GRAVITY + z, 0.25 * GRAVITY), load_max)
        height = max(state.position[2] - self._ground, 0.0)
        tilt_max = min(_TILT_MAX, _LANDING_TILT_MAX + 2.0 * height)
        sideways_max = min(up * math.tan(tilt_max), math.sqrt(load_max**2 - up**2))
        share = sideways_max / max(math.hypot(x, y), sideways_max, 1e-9)
        force = np.array([share * x, share * y, up]) @ state.rotation  # body axes

        # Thrust that points the wrong way does harm, so it waits for the attitude.
        alignment = max(float(force[2]), 0.0) / math.hypot(*force.tolist())
        alignment *= min(max(GRAVITY + z, 0.0) / up, 1.0)  # and it only prolongs a fast climb
        thrust = self._airframe.mass * force[2] * alignment / disturbance.thrust_scale
        return Command(max(float(thrust), 0.0), self._turn_towards(force, state.body_rates))

    def _wanted_velocity(self, state: Prediction, *, descend: bool, blind: bool) -> Array:
        if self.target is None:
            stop = state.position + state.velocity / _VELOCITY_GAINS
            if math.hypot(*state.velocity.tolist()) > _RETURN_SPEED and not descend:
                inside = np.clip(stop, self._space.without_floor().lower, self._space.upper)
                return _WALL_GAIN * (inside - stop)
            self.target = self._space.above_clear_floor(stop)
        wanted = _POSITION_GAIN * (self.target - state.position)
        wanted *= _RETURN_SPEED / max(math.hypot(*wanted.tolist()), _RETURN_SPEED)
        if descend and not self._space.obstacle_below(state.position):
            flare = TOUCHDOWN_SPEED + 1.5 * max(state.position[2] - self._ground - 0.1, 0.0)
            wanted[2] = -(_BLIND_DESCENT_SPEED if blind else min(flare, _DESCENT_SPEED))
            self.target[2] = state.position[2]
        return wanted

    def _turn_towards(self, direction: Array, body_rates: Array) -> Array:
        """The rates that bring body z onto `direction`, by whichever way round is sooner."""
        x, y, z = direction.tolist()
        bearing = math.atan2(y, x)
        shortest = math.atan2(math.hypot(x, y), z) * np.array(
            [-math.sin(bearing), math.cos(bearing), 0.0]
        )
        turning = self._turning
        turn = turn_by_way_of(shortest, turning.overrun(body_rates * (1.0, 1.0, 0.0)))
        angle = max(math.hypot(*turn.tolist()), 1e-9)
        gain = tracker_gains(self._airframe).attitude
        return turn * min(gain, math.sqrt(turning.spin_max / angle), turning.rate_max / angle)


def level_attitude(state: Prediction) -> Array:
    """The attitude that a recovery ends in."""
    return so3.from_yaw_pitch_roll(so3.heading(state.rotation))

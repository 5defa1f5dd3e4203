"""Flies without a plan: comes upright from any attitude, stops, and descends."""

import math
from dataclasses import dataclass

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.disturbance import Disturbance
from flightstack.control.prediction import Prediction
from flightstack.control.turning import Turning, turn_by_way_of
from flightstack.lie import so3
from flightstack.reference.envelope import TOUCHDOWN_SPEED
from flightstack.reference.space import FreeSpace
from flightstack.vehicle import Command

_DESCENT_SPEED = 0.9  # m/s
# m/s by reckoned height. The floor comes unannounced, but the reckoning drifts meanwhile. Reckoned
# to be below the ground, the vehicle sinks more slowly than it believes.
_BLIND_HEIGHTS, _BLIND_SPEEDS = (-4.2, -0.2, 0.9, 1.6), (3.3, 0.9, 0.9, 1.5)
_RETURN_SPEED = 1.0  # m/s
_BLIND_ROOM = 1.5  # m more from the walls, for that drift, if there is the height to get there
_DETOUR_MAX = 5.0  # s of looking for clear floor; then it comes down on whatever is below
_TILT_MAX = math.radians(68.0)
_LANDING_TILT_MAX = math.radians(25.0)  # at the floor
_SPARE_TILT = math.radians(22.0)  # it may brake with this even if that costs 7% of the lift
_FALLING = 1.5  # m/s, beyond which it may spare less
_STEERING_LOAD = 0.8 * GRAVITY  # m/s²; less thrust than this is not made up for by more tilt
_THRUST_SHARE = 0.92  # up to which thrust is spent on braking sideways
_DELAY_DOUBT, _GENTLE_DELAY_DOUBT = 0.01, 0.08  # s that prediction may not cover
_SINK_TIME, _SINK_MAX = 2.0, 3.0  # s and m/s², of the integral that keeps a descent going


@dataclass(frozen=True, slots=True)
class RecoveryGains:
    """In 1/s. Each loop is slow enough for the lag of all that lies inside it."""

    attitude: float
    velocity: Array  # along each world axis
    position: float

    @staticmethod
    def of(airframe: Airframe, *, gentle: bool) -> "RecoveryGains":
        loop = airframe.rate_loop
        delay = 0.5 * CONTROL_PERIOD + (_GENTLE_DELAY_DOUBT if gentle else _DELAY_DOUBT)
        rate_lag = max((1.0 + loop.derivative_gain[i]) / loop.gain[i] for i in range(2))
        attitude = min(0.75 / (rate_lag + 0.5 * airframe.motor_lag + delay), 12.0)
        level, climb = 0.45 * attitude, min(0.5 / (airframe.motor_lag + delay), 8.0)
        return RecoveryGains(attitude, np.array([level, level, climb]), 0.4 * level)


class Recovery:
    def __init__(self, airframe: Airframe, space: FreeSpace, ground: float) -> None:
        self.target: Array | None = None  # m, world: where it is heading, once it has stopped
        self._space, self._ground = space, ground
        self._airframe, self._gentle = airframe, True
        self._gains, self._turning = RecoveryGains.of(airframe, gentle=True), Turning(airframe)
        self._descent_began, self._sink, self._blind = math.inf, 0.0, False

    def retune(self, airframe: Airframe, *, gentle: bool) -> None:
        """Take the gains from the airframe as it is measured; `gentle` if the delay is in doubt."""
        if airframe is not self._airframe or gentle != self._gentle:
            self._airframe, self._gentle = airframe, gentle
            self._gains, self._turning = (
                RecoveryGains.of(airframe, gentle=gentle),
                Turning(airframe),
            )

    def steer(
        self, state: Prediction, disturbance: Disturbance, *, descend: bool, blind: bool
    ) -> Command:
        airframe, gains = self._airframe, self._gains.velocity
        wanted = self._wanted_velocity(state, descend=descend, blind=blind)
        # The acceleration damps the loop that the attitude's lag closes. Strong motors add bursts
        # of their own to it as they turn the body, and those must not be answered.
        damping = 0.2 * state.acceleration.clip(-GRAVITY, GRAVITY)
        acceleration = gains * (wanted - state.velocity) - damping
        drag = state.rotation @ (airframe.drag * (state.velocity @ state.rotation)) / airframe.mass
        x, y, z = (acceleration + drag - disturbance.acceleration).tolist()
        if descend:
            sink = self._sink - CONTROL_PERIOD / _SINK_TIME * min(max(acceleration[2], -2.0), 2.0)
            self._sink = min(sink, _SINK_MAX) if sink > 0.0 else 0.0
            z -= self._sink

        # Height comes first; sideways force gets what the tilt limit and the motors leave.
        full_thrust = state.actuation.full_thrust if state.actuation else airframe.thrust_max
        thrust_max = min(full_thrust, airframe.thrust_max)
        load_max = thrust_max / airframe.mass * disturbance.thrust_scale
        up = min(max(GRAVITY + z, _STEERING_LOAD), load_max)
        height = max(state.position[2] - self._ground, 0.0)
        tilt_max = min(_TILT_MAX, _LANDING_TILT_MAX + 2.0 * height)
        affordable = math.acos(min(up / (_THRUST_SHARE * load_max), 1.0))
        spare = _SPARE_TILT * min(max(2.0 + state.velocity[2] / _FALLING, 0.3), 1.0)
        sideways_max = up * math.tan(min(tilt_max, max(affordable, spare)))
        share = sideways_max / max(math.hypot(x, y), sideways_max, 1e-9)
        force = np.array([share * x, share * y, up]) @ state.rotation  # body axes

        # Thrust that points the wrong way does harm, so it waits for the attitude.
        alignment = max(float(force[2]), 0.0) / math.hypot(*force.tolist())
        alignment *= min(max(GRAVITY + z, 0.0) / up, 1.0)  # and it only prolongs a fast climb
        thrust = min(airframe.mass * force[2] * alignment / disturbance.thrust_scale, thrust_max)
        return Command(max(float(thrust), 0.0), self._turn_towards(force, state.body_rates))

    def _wanted_velocity(self, state: Prediction, *, descend: bool, blind: bool) -> Array:
        gains, space = self._gains, self._space
        if blind and not self._blind:
            self._blind, self.target = True, None
        if self.target is None:
            stop = state.position + state.velocity / gains.velocity
            if math.hypot(*state.velocity.tolist()) > _RETURN_SPEED and not descend:
                # A stop beyond the arena is made shorter.
                inside = np.clip(stop, space.without_floor().lower, space.upper)
                return 1.2 * gains.velocity * (inside - stop)
            self.target = self._landing_place(stop)
        wanted = gains.position * (self.target - state.position)
        wanted *= _RETURN_SPEED / max(math.hypot(*wanted.tolist()), _RETURN_SPEED)
        height = state.position[2] - self._ground
        if blind:  # a vehicle that meets the floor while it slides tips over
            wanted *= min(max(height - 0.2, 0.0), 1.0)
        if descend:
            self._descent_began = min(self._descent_began, state.time)
            detour = state.time - self._descent_began < _DETOUR_MAX
            if not (detour and space.obstacle_below(state.position)):
                wanted[2] = -_descent_speed(height, blind=blind)
                self.target[2] = state.position[2]
        return wanted

    def _landing_place(self, stop: Array) -> Array:
        """Near the ground it stays where it is: moving could only tip it over."""
        space, height = self._space, stop[2] - self._ground
        if height < 2.0 * self._airframe.radius:
            return stop
        if self._blind:
            middle, half = 0.5 * (space.upper + space.lower), 0.5 * (space.upper - space.lower)
            half[:2] = np.maximum(half[:2] - min(_BLIND_ROOM, height), 0.0)
            stop = np.r_[np.clip(stop, middle - half, middle + half)[:2], stop[2]]
        return space.above_clear_floor(stop)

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
        gain = self._gains.attitude
        rates = turn * min(gain, math.sqrt(turning.spin_max / angle), turning.rate_max / angle)
        # For more torque than this the mixer raises the thrust, and the vehicle climbs unasked.
        step = rates[:2] - body_rates[:2]
        excess = max(math.hypot(*step.tolist()) / turning.rate_step_max, 1.0)
        return np.append(body_rates[:2] + step / excess, rates[2])


def _descent_speed(height: float, *, blind: bool) -> float:
    if blind:
        return float(np.interp(height, _BLIND_HEIGHTS, _BLIND_SPEEDS))
    return min(TOUCHDOWN_SPEED + 1.5 * max(height - 0.1, 0.0), _DESCENT_SPEED)


def level_attitude(state: Prediction) -> Array:
    """The attitude that a recovery ends in."""
    return so3.from_yaw_pitch_roll(so3.heading(state.rotation))

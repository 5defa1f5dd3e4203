"""What the autopilot does by itself: level, stop, descend, and notice that it has landed.

The structure and the gains are PX4's defaults. Its estimator is not modelled, only its errors:
none while motion capture is forwarded, a growing drift for some seconds after, then no position.
"""

import math

import numpy as np

from flightstack.config.airframe import GRAVITY, Airframe

from .body import Body
from .ticks import Three

PERIOD = 0.01  # s, between updates
_AIDING_GAP = 0.2  # s, without a pose, that the estimator takes in its stride
DEAD_RECKONING = 5.0  # s, EKF2_NOAID_TOUT
_DRIFT = 0.05  # m/s², deviation of the acceleration error while unaided; assumed
_LAND_SPEED = 0.7  # m/s, MPC_LAND_SPEED
_BRAKING_TIME = 0.4  # s; assumed
_POSITION_GAIN = 0.95  # MPC_XY_P
_VELOCITY_GAINS = np.array([1.8, 1.8, 4.0])  # MPC_XY_VEL_P_ACC, MPC_Z_VEL_P_ACC
_INTEGRAL_GAINS = np.array([0.4, 0.4, 2.0])  # MPC_XY_VEL_I_ACC, MPC_Z_VEL_I_ACC
_TILT_MAX = math.radians(45.0)  # MPC_TILTMAX_AIR
_ATTITUDE_GAIN = 6.5  # MC_ROLL_P, MC_PITCH_P
_RATE_MAX = math.radians(220.0)  # MC_ROLLRATE_MAX, MC_PITCHRATE_MAX
THROTTLE_MIN = 0.4  # of the hover throttle: MPC_THR_MIN and MPC_MANTHR_MIN


class Descent:
    """One landing, from wherever the vehicle is."""

    def __init__(self, airframe: Airframe, body: Body, random: np.random.Generator) -> None:
        self._body = body
        self._hover = airframe.throttle(airframe.weight)
        self._drift = _DRIFT * random.standard_normal(3)
        # Like PX4's, it aims at the point where it can stop, and does not fly back.
        self._target = body.position + _BRAKING_TIME * np.array(body.velocity)
        self._integral = np.zeros(3)
        self._touched = 0.0  # s on the ground

    def update(self, mocap_age: float, *, descend: bool) -> tuple[float, Three]:
        """The throttle and the body rates."""
        body = self._body
        self._touched = self._touched + PERIOD if body.on_ground else 0.0
        if self._touched > 0.3:
            return 0.0, (0.0, 0.0, 0.0)
        unaided = min(max(mocap_age - _AIDING_GAP, 0.0), DEAD_RECKONING)
        position = body.position + 0.5 * unaided**2 * self._drift
        wanted = _POSITION_GAIN * (self._target - position)
        if descend:
            wanted[2] = -_LAND_SPEED
        error = wanted - (body.velocity + unaided * self._drift)
        self._integral += PERIOD * _INTEGRAL_GAINS * error
        x, y, z = (_VELOCITY_GAINS * error + self._integral).tolist()
        if mocap_age > DEAD_RECKONING:
            x = y = 0.0
        tilt, bearing = min(math.atan(math.hypot(x, y) / GRAVITY), _TILT_MAX), math.atan2(y, x)
        lean = math.sin(tilt)
        up = body.to_body(lean * math.cos(bearing), lean * math.sin(bearing), math.cos(tilt))
        throttle = self._hover * (1.0 + z / GRAVITY) / math.cos(tilt)
        return min(max(throttle, THROTTLE_MIN * self._hover), 1.0), _turn_towards(up)


def _turn_towards(up: Three) -> Three:
    """The rates that bring the body's z axis to `up`, given in body axes, the shortest way."""
    x, y, z = up
    angle, bearing = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
    rate = _ATTITUDE_GAIN * 2.0 * math.sin(0.5 * angle)
    roll, pitch = -rate * math.sin(bearing), rate * math.cos(bearing)
    return min(max(roll, -_RATE_MAX), _RATE_MAX), min(max(pitch, -_RATE_MAX), _RATE_MAX), 0.0


class LandDetector:
    """Landed is a second of low throttle and little motion, whatever the attitude."""

    def __init__(self, airframe: Airframe, body: Body) -> None:
        self.landed = True
        self._body = body
        self._idle = THROTTLE_MIN * airframe.throttle(airframe.weight) + 0.01
        self._quiet = 0.0  # s

    def update(self, throttle: float) -> None:
        (vx, vy, vz), (p, q, _) = self._body.velocity, self._body.rates
        quiet = (
            throttle <= self._idle
            and abs(vz) < 0.25
            and math.hypot(vx, vy) < 1.5
            and math.hypot(p, q) < math.radians(20.0)
        )
        self._quiet = self._quiet + PERIOD if quiet else 0.0
        self.landed = quiet and (self.landed or self._quiet >= 1.0)

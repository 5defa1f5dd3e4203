"""What the autopilot does by itself: level, stop, descend, and notice that it has landed.

The structure and the gains are PX4's, set up for a small room. Its estimator is not modelled, only
its errors: none while motion capture is forwarded, a growing drift for some seconds after, then
no position. The barometer bounds the drift in height.
"""

import math

import numpy as np

from flightstack.arrays import ZERO, Array, Three
from flightstack.config.airframe import GRAVITY, Airframe

from .body import Body

PERIOD = 0.01  # s, between updates
DEAD_RECKONING = 5.0  # s, EKF2_NOAID_TOUT
_AIDING_GAP = 0.2  # s, without a pose, that the estimator takes in its stride
_DRIFT = 0.05  # m/s², deviation of the acceleration error while unaided; assumed
# Assumed: how the barometer's error in height wanders, and how slowly the estimate follows it.
_BAROMETER_ERROR, _BAROMETER_MEMORY, _BAROMETER_LAG = 0.3, 10.0, 2.0  # m, s, s

# These differ from PX4's defaults, with which it needs twice the room to stop.
ACCELERATION_MAX = 7.0  # m/s², MPC_ACC_HOR
JERK_MAX = 30.0  # m/s³, MPC_JERK_AUTO
RETURN_SPEED = 0.5  # m/s, MPC_XY_CRUISE
TILT_MAX_DEG = 45.0  # MPC_TILTMAX_AIR, and MPC_TILTMAX_LND, which binds on leaving offboard
THROTTLE_MIN = 0.4  # of the hover throttle: MPC_THR_MIN and MPC_MANTHR_MIN

_LAND_SPEED = 0.7  # m/s, MPC_LAND_SPEED
_POSITION_GAINS = np.array([0.95, 0.95, 1.0])  # MPC_XY_P, MPC_Z_P
_VELOCITY_GAINS = np.array([1.8, 1.8, 4.0])  # MPC_XY_VEL_P_ACC, MPC_Z_VEL_P_ACC
_INTEGRAL_GAINS = np.array([0.4, 0.4, 2.0])  # MPC_XY_VEL_I_ACC, MPC_Z_VEL_I_ACC
_ATTITUDE_GAIN = 6.5  # MC_ROLL_P, MC_PITCH_P
_RATE_MAX = math.radians(220.0)  # MC_ROLLRATE_MAX, MC_PITCHRATE_MAX

# These stand in for PX4's trajectory smoothing, and are fitted to flights of PX4 SITL.
_RETURN_GAIN = 2.0  # 1/s
_SMOOTHING_GAINS = np.array([6.0, 6.0, 3.0])  # 1/s
_VERTICAL_ACCELERATION_MAX = 3.0  # m/s²
_SETTLING, _BLIND_SETTLING = 0.8, 3.0  # s upright on the ground, before it gives up its thrust
_TREMBLE = 0.1  # s, over which the land detector averages the body rates; assumed


class _Course:
    """Indoors PX4 has no global position, and so no stopping point: it brakes and comes back."""

    def __init__(self, body: Body) -> None:
        self.position, self.velocity = np.array(body.position), np.array(body.velocity)
        self.acceleration = np.zeros(3)
        self._entry = self.position.copy()

    def advance(self, *, descend: bool) -> None:
        velocity = _limit(_RETURN_GAIN * (self._entry - self.position), RETURN_SPEED, 0.0)
        velocity[2] = -_LAND_SPEED if descend else 0.0
        wanted = _SMOOTHING_GAINS * (velocity - self.velocity)
        change = _limit(wanted, ACCELERATION_MAX, _VERTICAL_ACCELERATION_MAX) - self.acceleration
        self.acceleration += _limit(change, PERIOD * JERK_MAX, PERIOD * JERK_MAX)
        self.velocity += PERIOD * self.acceleration
        self.position += PERIOD * self.velocity


class Hold:
    """One spell of flight without offboard control, from wherever the vehicle is."""

    def __init__(self, airframe: Airframe, body: Body, random: np.random.Generator) -> None:
        self._body, self._course = body, _Course(body)
        self._hover = airframe.throttle(airframe.weight)
        self._drift = _DRIFT * random.standard_normal(3)
        self._random, self._barometer_error, self._height_error = random, 0.0, 0.0
        self._integral = np.zeros(3)
        self._touched = 0.0  # s on the ground

    def update(self, mocap_age: float, *, descend: bool) -> tuple[float, Three]:
        """The throttle and the body rates."""
        body, course = self._body, self._course
        self._touched = self._touched + PERIOD if body.on_ground and body.tilt < 0.5 else 0.0
        if self._touched > (_SETTLING if mocap_age < _AIDING_GAP else _BLIND_SETTLING):
            return 0.0, ZERO
        course.advance(descend=descend)
        unaided = min(max(mocap_age - _AIDING_GAP, 0.0), DEAD_RECKONING)
        position_error, velocity_error = 0.5 * unaided**2 * self._drift, unaided * self._drift
        position_error[2], velocity_error[2] = self._vertical_errors(aided=unaided == 0.0)
        position = body.position + position_error
        error = course.velocity - (body.velocity + velocity_error)
        if mocap_age < DEAD_RECKONING:
            error += _POSITION_GAINS * (course.position - position)
        self._integral += PERIOD * _INTEGRAL_GAINS * error
        x, y, z = (course.acceleration + _VELOCITY_GAINS * error + self._integral).tolist()
        if mocap_age >= DEAD_RECKONING:
            x = y = 0.0
        tilt = min(math.atan(math.hypot(x, y) / GRAVITY), math.radians(TILT_MAX_DEG))
        lean, bearing = math.sin(tilt), math.atan2(y, x)
        up = body.to_body(lean * math.cos(bearing), lean * math.sin(bearing), math.cos(tilt))
        throttle = self._hover * (1.0 + z / GRAVITY) / math.cos(tilt)
        return min(max(throttle, THROTTLE_MIN * self._hover), 1.0), _turn_towards(up)

    def _vertical_errors(self, *, aided: bool) -> tuple[float, float]:
        """Of the estimated height and climb rate, which follow the barometer while unaided."""
        if aided:
            self._barometer_error = self._height_error = 0.0
            return 0.0, 0.0
        fade = PERIOD / _BAROMETER_MEMORY
        wander = _BAROMETER_ERROR * math.sqrt(2.0 * fade) * self._random.standard_normal()
        self._barometer_error += wander - fade * self._barometer_error
        rate = (self._barometer_error - self._height_error) / _BAROMETER_LAG
        self._height_error += PERIOD * rate
        return self._height_error, rate


def _limit(vector: Array, horizontal: float, vertical: float) -> Array:
    x, y, z = vector.tolist()
    scale = horizontal / max(math.hypot(x, y), horizontal)
    return np.array([scale * x, scale * y, min(max(z, -vertical), vertical)])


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
        self._turning = 0.0  # rad/s, of roll and pitch, smoothed: a vehicle in a net trembles

    def update(self, throttle: float) -> None:
        (vx, vy, vz), (p, q, _) = self._body.velocity, self._body.rates
        self._turning += PERIOD / _TREMBLE * (math.hypot(p, q) - self._turning)
        quiet = (
            throttle <= self._idle
            and abs(vz) < 0.25
            and math.hypot(vx, vy) < 1.5
            and self._turning < math.radians(20.0)
        )
        self._quiet = self._quiet + PERIOD if quiet else 0.0
        self.landed = quiet and (self.landed or self._quiet >= 1.0)

"""From throttle and torques to four motors, giving way on saturation in PX4's order."""

from enum import IntEnum

from flightstack.arrays import Four

# What one unit of each input adds to the front-right, rear-right, rear-left, front-left motors.
ROLL: Four = (-1.0, -1.0, 1.0, 1.0)
PITCH: Four = (-1.0, 1.0, 1.0, -1.0)
YAW: Four = (-1.0, 1.0, -1.0, 1.0)
_COLLECTIVE: Four = (1.0, 1.0, 1.0, 1.0)
_YAW_HEADROOM = 0.15  # of throttle, given up for yaw at full thrust


class AirMode(IntEnum):
    """MC_AIRMODE: the torques for which the mixer may raise the collective."""

    OFF = 0
    ROLL_PITCH = 1
    ROLL_PITCH_YAW = 2


def mix(throttle: float, roll: float, pitch: float, yaw: float, mode: AirMode) -> tuple[Four, bool]:
    """The motors' throttles, 0 to 1, and whether any was at its limit."""
    a, b = throttle - roll - pitch, throttle - roll + pitch
    c, d = throttle + roll + pitch, throttle + roll - pitch
    motors = wa, wb, wc, wd = a - yaw, b + yaw, c - yaw, d + yaw
    if 0.0 <= wa <= 1.0 and 0.0 <= wb <= 1.0 and 0.0 <= wc <= 1.0 and 0.0 <= wd <= 1.0:
        return motors, False
    if mode is AirMode.ROLL_PITCH_YAW:
        motors = _relieve(_relieve(motors, _COLLECTIVE), YAW)
    else:
        motors = _relieve((a, b, c, d), _COLLECTIVE, may_add=mode is AirMode.ROLL_PITCH)
        if mode is AirMode.OFF:
            motors = _relieve(_relieve(motors, ROLL), PITCH)
        motors = _relieve(_shift(motors, YAW, yaw), YAW, top=1.0 + _YAW_HEADROOM)
        motors = _relieve(motors, _COLLECTIVE, may_add=False)
    a, b, c, d = [0.0 if each < 0.0 else 1.0 if each > 1.0 else each for each in motors]
    return (a, b, c, d), True


def _relieve(motors: Four, direction: Four, top: float = 1.0, *, may_add: bool = True) -> Four:
    """Move along `direction` until the motors are in range, or equally far out on both sides."""
    amount = _imbalance(motors, direction, top)
    if amount == 0.0 or (amount > 0.0 and not may_add):
        return motors
    motors = _shift(motors, direction, amount)
    return _shift(motors, direction, 0.5 * _imbalance(motors, direction, top))


def _imbalance(motors: Four, direction: Four, top: float) -> float:
    least = most = 0.0
    for motor, sign in zip(motors, direction, strict=True):
        need = -motor * sign if motor < 0.0 else (top - motor) * sign if motor > top else 0.0
        if need < least:
            least = need
        elif need > most:
            most = need
    return least + most


def _shift(motors: Four, direction: Four, amount: float) -> Four:
    (a, b, c, d), (da, db, dc, dd) = motors, direction
    return a + amount * da, b + amount * db, c + amount * dc, d + amount * dd

"""The lift-off check: rocks the vehicle, and compares what the gyro and the cameras see of it.

At rest a wrong heading, a wrong up axis and another vehicle's markers all look right.
"""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY
from flightstack.estimation import Estimate
from flightstack.lie import so3
from flightstack.reference.samples import Samples
from flightstack.safety.frames import Track, TurnFit, compare_motion, compare_turns
from flightstack.safety.reckoning import Trust
from flightstack.vehicle import Command, PoseSample

_LIFTED = 0.03  # m, by mocap
_RECKONED_LIFT = 0.02  # m, by the thrust, in case mocap sees nothing of it
_RISEN = 0.08  # m

# The rocking is a chirp, from which the control pipeline also measures the delay and the lag.
_ROUND = 1.2  # s
_ROUNDS_MAX = 3
_AMPLITUDE = 0.9  # rad/s
_FREQUENCIES = (2.5, 7.5)  # Hz, of roll
_PITCH_SHARE = 0.7  # of that frequency: in a pure cone, a late pose would look like a heading error
_FADE = 0.08  # s

# A controller that is misled fights ever harder, so it gets only some leeway beyond the reference.
_CLIMB_LEEWAY, _CLIMB_GAIN = 0.4, 5.0  # m/s and 1/s
_TILT_LEEWAY, _TILT_GROWTH = math.radians(6.0), math.radians(12.0)  # and per second
_THRUST_SCALE_MIN = 0.6
_BRAKING_GAIN = 2.5  # 1/s
_TILT_TIME = 0.15  # s in which the commanded rates must not take it further

_HEADING_MAX = math.radians(12.0)
_AXIS_MAX = 0.35  # of the roll and pitch, that mocap may see as yaw
_GAIN_MIN = 0.5  # of the gyro's turn or the tilt's acceleration, that mocap must see
_DEVIATIONS = 4.0  # for a verdict against mocap before the round is over
_GLITCH = 0.15  # rad by which a pose may be further round than the gyro
_UP_AXIS = "the up axis is wrong: mocap sees {}. Check mocap.up_axis"
_COMPARISON_PERIOD = 0.029  # s


class LiftOffCheck:
    """Owns the rocking, and the gyro's and the cameras' record of it."""

    def __init__(self, start: Estimate, marker_offset: Sequence[float], mass: float) -> None:
        self.passed = False  # the turns agree; the last word on the motion comes when it finishes
        self.finished = False
        self.failure: str | None = None
        self._start, self._mass = start, mass
        self._markers = (
            start.position + start.rotation @ marker_offset
        )  # one pose may be an outlier
        self._reckoned = start
        self._began = self._ends = math.inf  # the rocking
        self._compared, self._cut_short = -math.inf, False
        self._gyro: list[tuple[float, ...]] = []  # time, and the turn since the start
        self._poses: list[tuple[float, ...]] = []  # the same, and the displacement

    @property
    def pending(self) -> bool:
        return not (self.passed or self.failure)

    @property
    def trust(self) -> Trust:
        """A climb that mocap sees as one is real, whatever else may be wrong."""
        if not self.pending or not self._poses:
            return Trust.ALL if self.passed else Trust.NOTHING
        x, y, z = self._poses[-1][4:]
        return Trust.HEIGHT if z > _LIFTED + math.hypot(x, y) else Trust.NOTHING

    def confine(
        self, time: float, command: Command, reference: Samples, thrust_scale: float = 1.0
    ) -> Command:
        """Until mocap is confirmed, keep the climb and the tilt near the reference's.

        `thrust_scale` is the reckoning's, which wrong poses cannot have taught.
        """
        if not self.pending:
            return command
        elapsed = max(time - self._start.time, 0.0)
        spare = reference.velocity[0, 2] + _CLIMB_LEEWAY - self._reckoned.velocity[2]
        thrust_max = reference.motor_forces[0].sum() + self._mass * _CLIMB_GAIN * spare
        thrust_max /= min(max(thrust_scale, _THRUST_SCALE_MIN), 1.0)
        # The tilt that brakes a drift, as after a gust, is always allowed.
        braking = -_BRAKING_GAIN * (self._reckoned.velocity - reference.velocity[0])
        up = np.append(braking[:2], GRAVITY) @ self._reckoned.rotation
        tilt = np.array([up[1], -up[0]]) / math.hypot(*up)  # rad from that, about body x and y
        tilt_max = so3.tilt(reference.rotation[0]) + _TILT_LEEWAY + _TILT_GROWTH * elapsed
        aim = tilt + _TILT_TIME * (command.body_rates - reference.body_rates[0])[:2]
        if aim @ tilt < 0.0 and math.hypot(*tilt) > tilt_max:  # it is on its way back
            aim = np.zeros(2)
        excess = aim * (1.0 - tilt_max / max(math.hypot(*aim), tilt_max))
        rates = command.body_rates - np.append(excess / _TILT_TIME, 0.0)
        return Command(min(command.thrust, float(thrust_max)), rates)

    def rocking(self, time: float) -> Array:
        """The body rates to add to a command."""
        if not self._began <= time < self._ends:
            return np.zeros(3)
        elapsed, (low, high) = (time - self._began) % _ROUND, _FREQUENCIES
        phase = math.tau * elapsed * (low + 0.5 * (high - low) * elapsed / _ROUND)
        size = _AMPLITUDE * min(1.0, elapsed / _FADE, (_ROUND - elapsed) / _FADE)
        return np.array([size * math.sin(phase), size * math.sin(_PITCH_SHARE * phase), 0.0])

    def stop_rocking(self, time: float) -> None:
        self._ends, self._cut_short = min(self._ends, time), True

    def update(
        self, now: float, reckoned: Estimate, poses: Sequence[PoseSample], *, again: bool = False
    ) -> None:
        """`reckoned` has followed the IMU since the start. `again` asks for another round."""
        self._record(reckoned, poses)
        self._reckoned = reckoned
        if self._began == math.inf:
            moved = math.hypot(*self._poses[-1][4:]) if self._poses else 0.0
            rise = reckoned.position[2] - self._start.position[2]
            if moved > _LIFTED or rise > _RECKONED_LIFT:
                self._began, self._ends = now, now + _ROUND
            del self._gyro[:-10], self._poses[:-5]
        elif now >= self._ends or (self.pending and now >= self._compared + _COMPARISON_PERIOD):
            self._compared = now
            self._judge(now, again=again)

    def _record(self, reckoned: Estimate, poses: Sequence[PoseSample]) -> None:
        start = self._start
        drift = (reckoned.time - start.time) * start.gyro_bias
        turn = reckoned.gyro_integral - start.gyro_integral - drift
        self._gyro.append((reckoned.time, *turn.tolist()))
        for pose in poses:
            seen = so3.log(start.rotation.T @ pose.rotation).tolist()
            if math.hypot(*seen) < math.hypot(*turn) + _GLITCH:
                self._poses.append((pose.time, *seen, *(pose.position - self._markers).tolist()))

    def _judge(self, now: float, *, again: bool) -> None:
        track = Track(np.array(self._gyro), np.array(self._poses).reshape(-1, 7))
        over, vibration = now >= self._ends, self._reckoned.gyro_vibration
        climb = self._reckoned.position - self._start.position
        if self.pending and (seen := _misseen_climb(track, climb)):
            self.failure = _UP_AXIS.format(f"the climb as {seen}")
        elif not self.passed and (turns := compare_turns(track, vibration)) is not None:
            # At the end of a round the best guess decides, if it is a good one.
            decisive = over and turns.deviation < 0.5 * _HEADING_MAX
            doubt = 0.0 if decisive else _DEVIATIONS * turns.deviation
            self.failure = _turn_failure(turns, doubt, climbing=over or track.rise > _LIFTED)
            # Turns about one axis alone cannot tell a wrong heading from a wrong up axis.
            if self.failure and track.slide > _LIFTED + 1.5 * max(
                track.rise, math.hypot(*climb[:2])
            ):
                self.failure = _UP_AXIS.format("the climb as a slide")
            plausible = turns.gain > _GAIN_MIN and turns.off_axis < _AXIS_MAX
            confirmed = decisive or (plausible and abs(turns.heading) + doubt < _HEADING_MAX)
            self.passed = (
                bool(confirmed) and track.rise > _RISEN and now >= self._began + 0.5 * _ROUND
            )
        if over and self.passed:
            self.failure = self.failure or _motion_failure(track, self._start.rotation)
        last = self._cut_short or self._ends > self._began + (_ROUNDS_MAX - 0.5) * _ROUND
        if over and (self.pending or again) and not last:
            self._ends += _ROUND
        if now >= self._ends and self.pending:
            self.failure = "mocap and the IMU saw too little motion to be compared"
        if self.failure is not None:
            self.passed, self.failure, self._ends = False, f"lift-off check: {self.failure}", now
        self.finished = now >= self._ends


def _misseen_climb(track: Track, climb: Array) -> str | None:
    """`climb` is the reckoned displacement."""
    if track.rise < -_LIFTED:
        return "a descent"
    upwards = climb[2] > _LIFTED + 2.0 * math.hypot(climb[0], climb[1])
    return "a slide" if upwards and track.slide > 2.0 * _LIFTED + 4.0 * abs(track.rise) else None


def _turn_failure(turns: TurnFit, doubt: float, *, climbing: bool) -> str | None:
    """Only a climb that mocap has seen as one leaves the heading to blame."""
    heading, gain = turns.heading, turns.gain
    if turns.other_up_axis or turns.off_axis > _AXIS_MAX + doubt:
        return _UP_AXIS.format("a tilt as a yaw")
    if gain < _GAIN_MIN - doubt and turns.size < _GAIN_MIN:
        return "mocap tracks another body, which does not turn with this one. Check mocap.body"
    if gain < _GAIN_MIN - doubt:
        return "mocap's axes are mirrored, or it tracks another body. Check mocap.up_axis and body"
    if climbing and abs(heading) > _HEADING_MAX + doubt / max(gain, 0.1):
        return (
            f"mocap's heading is wrong by {math.degrees(heading):.0f}°. "
            "Define the rigid body again, with the nose along +x"
        )
    return None


def _motion_failure(track: Track, rotation: Array) -> str | None:
    for axis, (gain, deviation) in zip("xy", compare_motion(track, rotation), strict=True):
        if gain + _DEVIATIONS * deviation < _GAIN_MIN:
            return f"mocap's positions do not follow its attitude along {axis}. Check its axes"
    return None

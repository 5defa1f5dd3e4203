"""The guard: a state machine that decides who flies the vehicle. It knows nothing of the MPC."""

import math
from dataclasses import dataclass
from enum import StrEnum

from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.guard import GuardSettings

COASTING_AGE = 0.08  # s without a fused pose
_PLAN_AGE_MAX = 0.25  # s; a plan covers 0.6 s
_BRAKING_MAX = 2.0  # s, after which it lands however it moves
_FINISHING_MAX = 4.0  # s
_ON_MOCAP_MAX = 3.0  # s of flying without the IMU
_ON_MODEL_MAX = 1.0  # s of flying without mocap either
_UNSEEN_MAX = 0.15  # s without either, which the model bridges well enough for a blind descent
_LANDING_OVERDUE = 3.0  # s past the mission's end
_DESCENT_SLACK = 7.0  # s to reach clear floor, and to feel it
_DESCENT_SPEED_MIN = 0.45  # m/s


class Mode(StrEnum):
    FLYING = "flying"
    COASTING = "coasting"  # the mission goes on, on the IMU alone
    FOLLOWING_PLAN = "following_plan"  # the mission goes on, along the last good plan
    FINISHING = "finishing"  # given up, but completing a rotation that it is too late to stop
    BRAKING = "braking"
    LANDING = "landing"
    DESCENDING_BLIND = "descending_blind"
    HANDED_OVER = "handed_over"
    MOTORS_CUT = "motors_cut"
    LANDED = "landed"

    @property
    def on_mission(self) -> bool:
        return self in (Mode.FLYING, Mode.COASTING, Mode.FOLLOWING_PLAN)

    @property
    def follows_reference(self) -> bool:
        return self.on_mission or self is Mode.FINISHING

    @property
    def descending(self) -> bool:
        return self in (Mode.LANDING, Mode.DESCENDING_BLIND)

    @property
    def final(self) -> bool:
        """No more commands are sent."""
        return self in (Mode.HANDED_OVER, Mode.MOTORS_CUT, Mode.LANDED)


@dataclass(frozen=True, slots=True)
class Situation:
    """All that the guard knows. Each text says what is wrong, and is None while nothing is."""

    time: float
    height: float = 0.0  # m above the ground
    imu_age: float = 0.0  # s since the newest sample arrived
    mocap_age: float = 0.0  # s since the last fused pose was captured
    plan_age: float = 0.0  # s since the last good solve
    overdue: float = 0.0  # s since the mission should have touched down
    committed: bool = False  # the reference is in a rotation, or about to be
    tumbling: bool = False  # the vehicle is steeply tilted or turning fast
    fast: bool = False  # an autopilot would need more than a metre to stop it
    final_step: bool = False  # the mission is landing already
    settled: bool = False  # upright and slow
    touched_down: bool = False
    killed: str | None = None  # by the operator
    taken_over: str | None = None  # by the pilot or the autopilot
    crash: str | None = None
    mocap_wrong: str | None = None  # by the lift-off check
    off_course: str | None = None
    unfit: str | None = None  # the mission cannot be flown as it was asked for
    wish_to_land: str | None = None  # the battery's or the operator's


@dataclass(frozen=True, slots=True)
class Transition:
    mode: Mode
    reason: str


class Guard:
    """Every mode but the final ones has a deadline; the mission's is its own end."""

    def __init__(self, settings: GuardSettings, ceiling: float) -> None:
        """`ceiling` is the arena's height, which bounds the time that a descent is given."""
        self.mode = Mode.FLYING
        self.abort_reason: str | None = None  # the first reason for giving the mission up
        self.blind = False  # motion capture is given up, and is not trusted again in this flight
        self._settings, self._ceiling = settings, ceiling
        self._time = self._clock = self._since = 0.0  # the situation's; our own, which never stops
        self._deadline = math.inf  # for being down
        self._disoriented = False  # neither gyro nor mocap saw how it turned for a while

    def update(self, situation: Situation) -> Transition | None:
        """Move on by one tick, and return the transition if there is one."""
        step, self._time = situation.time - self._time, situation.time
        self._clock += step if 0.5 * CONTROL_PERIOD < step < 1.0 else 0.5 * CONTROL_PERIOD
        transition = self._decide(situation)
        if transition is None or transition.mode is self.mode:
            return None
        mode = transition.mode
        if not (mode.on_mission or (mode is Mode.LANDED and self.mode.on_mission)):
            self.abort_reason = self.abort_reason or transition.reason
            self._deadline = min(self._deadline, self._clock + self._time_to_land(mode, situation))
        self.mode, self._since = mode, self._clock
        return transition

    def _time_to_land(self, mode: Mode, now: Situation) -> float:
        known = mode.descending and now.height < self._ceiling
        descent = (max(now.height, 0.0) if known else self._ceiling) / _DESCENT_SPEED_MIN
        return _DESCENT_SLACK + descent + (0.0 if known else _FINISHING_MAX + _BRAKING_MAX)

    def _decide(self, now: Situation) -> Transition | None:
        """The most urgent rule comes first. `not age <= limit` counts NaN as too old."""
        mode = self.mode
        if mode.final:
            return None
        if ending := self._ending(now):
            return ending
        rotating = now.committed and mode.follows_reference and not now.off_course
        self._disoriented |= min(now.imu_age, now.mocap_age) > _UNSEEN_MAX
        if not now.imu_age <= self._settings.imu_timeout:
            return _without_imu(now, rotating=rotating)
        if now.mocap_wrong and not (self.blind or mode.on_mission):
            self.abort_reason = f"{now.mocap_wrong} (first: {self.abort_reason})"
        if now.mocap_wrong or not now.mocap_age <= self._settings.mocap_timeout:
            self.blind = True
        if not mode.on_mission:
            return self._come_down(now, rotating=rotating)
        if reason := self._reason_to_give_up(now):
            return Transition(Mode.FINISHING if rotating else Mode.BRAKING, reason)
        return self._carry_on(now)

    def _ending(self, now: Situation) -> Transition | None:
        if now.killed:
            return Transition(Mode.MOTORS_CUT, now.killed)
        if now.taken_over:  # a pilot's motors are not ours to cut
            return Transition(Mode.HANDED_OVER, now.taken_over)
        if now.crash:
            return Transition(Mode.MOTORS_CUT, now.crash)
        if now.touched_down and (now.final_step or not self.mode.on_mission):
            return Transition(Mode.LANDED, "touched down")
        if self._clock > self._deadline:
            return Transition(Mode.HANDED_OVER, "our descent has not met the ground in time")
        return None

    def _come_down(self, now: Situation, *, rotating: bool) -> Transition | None:
        elapsed = self._clock - self._since
        if self.mode is Mode.FINISHING:
            if rotating and elapsed < _FINISHING_MAX:
                return None
            return Transition(Mode.BRAKING, now.off_course or "the rotation is over")
        if self.mode is Mode.BRAKING and not now.settled and elapsed < _BRAKING_MAX:
            return None
        if self.blind and self._disoriented:  # the autopilot's own gyro has missed nothing
            return Transition(Mode.HANDED_OVER, "our attitude is a guess since the IMU's silence")
        if self.blind:
            return Transition(Mode.DESCENDING_BLIND, "descending on the thrust model and the IMU")
        return Transition(Mode.LANDING, "stopped" if now.settled else "it does not come to rest")

    def _reason_to_give_up(self, now: Situation) -> str | None:
        if self.blind:
            lost = f"motion capture lost: no usable pose for {now.mocap_age:.2f} s"
            return now.mocap_wrong or lost
        if not now.plan_age <= _PLAN_AGE_MAX:
            return now.off_course or f"the solver has given no plan for {now.plan_age:.2f} s"
        if not now.overdue <= _LANDING_OVERDUE:
            return "the landing has not met the ground"
        return now.off_course or now.unfit or (None if now.final_step else now.wish_to_land)

    def _carry_on(self, now: Situation) -> Transition:
        if now.mocap_age > COASTING_AGE:
            return Transition(Mode.COASTING, "no usable pose; flying on the IMU")
        if now.plan_age > 0.0:
            return Transition(Mode.FOLLOWING_PLAN, "a solve failed or was late")
        return Transition(Mode.FLYING, "poses and plans are fresh again")


def _without_imu(now: Situation, *, rotating: bool) -> Transition:
    """An autopilot rights and stops a vehicle too slowly for a room, so we do that first."""
    silence = f"no IMU sample for {now.imu_age:.2f} s: the IMU or the link is lost"
    patience = _ON_MOCAP_MAX if now.mocap_age <= COASTING_AGE else _ON_MODEL_MAX
    if (rotating or now.tumbling or now.fast) and now.imu_age <= patience:
        return Transition(Mode.FINISHING if rotating else Mode.BRAKING, silence)
    return Transition(Mode.HANDED_OVER, silence)

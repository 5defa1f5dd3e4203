"""The guard: a state machine that decides who flies the vehicle. It knows nothing of the MPC."""

from dataclasses import dataclass
from enum import StrEnum

from flightstack.config.guard import GuardSettings

_COASTING_AGE = 0.08  # s without a fused pose
_PLAN_AGE_MAX = 0.25  # s; a plan covers 0.6 s
_BRAKING_MAX = 2.0  # s, after which it lands however it moves
_FINISHING_MAX = 4.0  # s
_ON_MOCAP_MAX = 3.0  # s of flying without the IMU
_ON_MODEL_MAX = 1.0  # s of flying without mocap either
_LANDING_OVERDUE = 3.0  # s past the mission's end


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
    off_course: str | None = None
    wish_to_land: str | None = None  # the battery's or the operator's


@dataclass(frozen=True, slots=True)
class Transition:
    mode: Mode
    reason: str


class Guard:
    def __init__(self, settings: GuardSettings) -> None:
        self.mode = Mode.FLYING
        self.abort_reason: str | None = None  # the first reason for giving the mission up
        self._settings = settings
        self._since = 0.0
        self._blind = False

    def update(self, situation: Situation) -> Transition | None:
        """Move on by one tick, and return the transition if there is one."""
        transition = self._decide(situation)
        if transition is None or transition.mode is self.mode:
            return None
        completed = transition.mode is Mode.LANDED and self.mode.on_mission
        if not (transition.mode.on_mission or completed):
            self.abort_reason = self.abort_reason or transition.reason
        self.mode, self._since = transition.mode, situation.time
        return transition

    @property
    def blind(self) -> bool:
        """Whether motion capture has been given up. It is not trusted again in this flight."""
        return self._blind

    def _decide(self, now: Situation) -> Transition | None:
        """The most urgent rule comes first. `not age <= limit` counts NaN as too old."""
        mode, settings = self.mode, self._settings
        if mode.final:
            return None
        if now.killed:
            return Transition(Mode.MOTORS_CUT, now.killed)
        if now.taken_over:  # a pilot's motors are not ours to cut
            return Transition(Mode.HANDED_OVER, now.taken_over)
        if now.crash:
            return Transition(Mode.MOTORS_CUT, now.crash)
        if now.touched_down and (mode.descending or (mode.on_mission and now.final_step)):
            return Transition(Mode.LANDED, "touched down")

        rotating = now.committed and mode.follows_reference and not now.off_course
        if not now.imu_age <= settings.imu_timeout:
            silence = f"no IMU sample for {now.imu_age:.2f} s: the IMU or the link is lost"
            # An autopilot rights and stops a vehicle too slowly for a room, so we do that first.
            patience = _ON_MOCAP_MAX if now.mocap_age <= _COASTING_AGE else _ON_MODEL_MAX
            if (rotating or now.tumbling or now.fast) and now.imu_age <= patience:
                return Transition(Mode.FINISHING if rotating else Mode.BRAKING, silence)
            return Transition(Mode.HANDED_OVER, silence)
        if not now.mocap_age <= settings.mocap_timeout:
            self._blind = True

        if mode.on_mission:
            if reason := self._reason_to_give_up(now):
                return Transition(Mode.FINISHING if rotating else Mode.BRAKING, reason)
            return self._carry_on(now)
        elapsed = now.time - self._since
        if mode is Mode.FINISHING:
            if rotating and elapsed < _FINISHING_MAX:
                return None
            return Transition(Mode.BRAKING, now.off_course or "the rotation is over")
        if mode is Mode.BRAKING and not now.settled and elapsed < _BRAKING_MAX:
            return None
        if self._blind:
            return Transition(Mode.DESCENDING_BLIND, "descending on the IMU alone")
        return Transition(Mode.LANDING, "stopped" if now.settled else "it does not come to rest")

    def _reason_to_give_up(self, now: Situation) -> str | None:
        if self._blind:
            return f"motion capture lost: no usable pose for {now.mocap_age:.2f} s"
        if now.off_course:
            return now.off_course
        if not now.plan_age <= _PLAN_AGE_MAX:
            return f"the solver has given no plan for {now.plan_age:.2f} s"
        if now.overdue > _LANDING_OVERDUE:
            return "the landing has not met the ground"
        return None if now.final_step else now.wish_to_land

    def _carry_on(self, now: Situation) -> Transition:
        if now.mocap_age > _COASTING_AGE:
            return Transition(Mode.COASTING, "no usable pose; flying on the IMU")
        if now.plan_age > 0.0:
            return Transition(Mode.FOLLOWING_PLAN, "a solve failed or was late")
        return Transition(Mode.FLYING, "poses and plans are fresh again")

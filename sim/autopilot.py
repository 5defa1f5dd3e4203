"""The autopilot's arming, modes and failsafe, after PX4's commander."""

import math
from dataclasses import dataclass
from enum import Enum

from flightstack.arrays import ZERO, Four, Three

from . import landing
from .rate_loop import RateLoop
from .ticks import MOTORS_OFF, TICK_RATE
from .world import World

_SLOW_TICKS = round(landing.PERIOD * TICK_RATE)
_CHECK_TICKS = 100  # between the commander's health checks, which notice a lost stream
_FAILURE_TILT, _FAILURE_TIME = math.radians(80.0), 0.5  # FD_FAIL_R and _P; s, their _TTRI


class Mode(Enum):
    HOLD = "hold"  # as after booting
    POSITION = "position"  # a pilot, with the sticks centred
    OFFBOARD = "offboard"
    LAND = "land"
    TERMINATED = "termination"


@dataclass
class Timeouts:
    """In seconds, as the shipped PX4 parameters set them."""

    offboard_loss: float  # COM_OF_LOSS_T
    disarm_after_landing: float = 2.0  # COM_DISARM_LAND; not positive: never
    disarm_before_takeoff: float = 11.0  # COM_DISARM_PRFLT and COM_SPOOLUP_TIME; likewise


class Autopilot:
    def __init__(self, world: World, *, terminates: bool = False) -> None:
        """With `terminates`, it stops the motors for good if it cannot right the vehicle."""
        self.armed = False
        self.mode = Mode.HOLD
        self.timeouts = Timeouts(world.settings.offboard_timeout)
        # COM_OBL_RC_ACT; None disarms
        self.offboard_loss_mode = Mode.LAND if world.settings.failsafe == "land" else None
        self.rate_loop = RateLoop(world.airframe)
        self.detector = landing.LandDetector(world.airframe, world.body)
        self.messages: list[str] = []  # for whoever carries them to empty
        self._world = world
        self._chosen_mode = Mode.HOLD  # which a failsafe overrides only while its cause lasts
        self._setpoint = self._offboard_setpoint = (0.0, ZERO)  # throttle, body rates
        self._last_setpoint = self._last_pose = -math.inf
        self._hold: landing.Hold | None = None
        self._has_flown = False
        self._landed_since = self._upright_at = 0.0
        self._terminates = terminates

    @property
    def has_setpoints(self) -> bool:
        return self._world.time - self._last_setpoint < self.timeouts.offboard_loss

    @property
    def can_arm(self) -> bool:
        return self.mode is Mode.OFFBOARD and self.has_setpoints

    @property
    def in_failsafe(self) -> bool:
        return self.mode is not self._chosen_mode

    @property
    def has_position(self) -> bool:
        return self._world.time - self._last_pose < landing.DEAD_RECKONING

    def receive_setpoint(self, throttle: float, rates: Three) -> None:
        self._last_setpoint = self._world.time
        if self._chosen_mode is Mode.OFFBOARD and math.isfinite(throttle + sum(rates)):
            self._offboard_setpoint = (min(max(throttle, 0.0), 1.0), rates)
            if self.mode is Mode.OFFBOARD:
                self._setpoint = self._offboard_setpoint

    def receive_pose(self) -> None:
        """A pose has been forwarded. Armed, its estimator is taken to reject a wrong one."""
        if not (self.armed and self._world.mocap.mishaps):
            self._last_pose = self._world.time

    def choose_mode(self, mode: Mode) -> bool:
        """Whether the change is accepted."""
        if self.mode is Mode.TERMINATED or (mode is Mode.TERMINATED and not self.armed):
            return False
        if mode is Mode.OFFBOARD and self.armed and not self.has_setpoints:
            self.messages.append("Switching to Offboard is currently not available")
            return False
        self._chosen_mode = self.mode = mode
        return True

    def arm(self) -> bool:
        if self.armed:
            return True
        if not self.can_arm:
            self.messages.append("Arming denied: Resolve system health failures first")
            return False
        self.armed, self._has_flown, self._landed_since = True, False, self._world.time
        self.rate_loop.reset()
        self._world.faults.start(self._world.time)
        self.messages.append("Armed by external command")
        return True

    def disarm(self, *, force: bool, cause: str = "external command") -> bool:
        if self.armed and not force and not self.detector.landed:
            self.messages.append("Disarming denied: not landed")
            return False
        if self.armed:
            self.armed, self.detector.landed = False, True
            self.mode, self._hold = self._chosen_mode, None
            self.messages.append(f"Disarmed by {cause}")
        return True

    def step(self) -> Four:
        """The motors' throttles for the next tick."""
        if self.armed and self._world.ticks % _CHECK_TICKS == 0:
            self._watch_setpoints()
        if not self.armed or self.mode is Mode.TERMINATED:
            return MOTORS_OFF
        if self._world.ticks % _SLOW_TICKS == 0:
            self._steer()
            self._watch_ground()
            self._watch_attitude()
        throttle, rates = self._setpoint
        return self.rate_loop.update(throttle, rates, self._world.imu.gyro, self.detector.landed)

    def _watch_setpoints(self) -> None:
        if self._chosen_mode is Mode.OFFBOARD and self.mode is not Mode.TERMINATED:
            if self.has_setpoints:
                self.mode = Mode.OFFBOARD
            elif self.mode is Mode.OFFBOARD:
                self.messages.append("Failsafe activated")
                if self.offboard_loss_mode is None:
                    self.disarm(force=True, cause="failsafe")
                else:
                    self.mode = self.offboard_loss_mode

    def _steer(self) -> None:
        world = self._world
        if self.mode is Mode.OFFBOARD:
            self._setpoint, self._hold = self._offboard_setpoint, None
        elif self.detector.landed:
            self._setpoint = (0.0, ZERO)
        else:
            if self._hold is None:
                self._hold = landing.Hold(world.airframe, world.body, world.random)
            self._setpoint = self._hold.update(
                world.time - self._last_pose, descend=self.mode is Mode.LAND
            )

    def _watch_attitude(self) -> None:
        world = self._world
        if self.mode is Mode.OFFBOARD or world.body.tilt < _FAILURE_TILT:
            self._upright_at = world.time
        elif self._terminates and world.time - self._upright_at >= _FAILURE_TIME:
            self.messages.append("Attitude failure: terminating flight")
            self.choose_mode(Mode.TERMINATED)

    def _watch_ground(self) -> None:
        was_landed, now = self.detector.landed, self._world.time
        self.detector.update(self._setpoint[0])
        if self.detector.landed != was_landed:
            self.messages.append("Takeoff detected" if was_landed else "Landing detected")
            self._has_flown, self._landed_since = True, now
        if self._has_flown:
            patience, cause = self.timeouts.disarm_after_landing, "landing"
        else:
            patience, cause = self.timeouts.disarm_before_takeoff, "auto preflight disarming"
        if self.detector.landed and 0.0 < patience <= now - self._landed_since:
            self.disarm(force=False, cause=cause)

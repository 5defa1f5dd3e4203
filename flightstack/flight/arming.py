"""The sequences before and after the loop: settle, arm, disarm and hand over."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from flightstack.config.rig import Rig
from flightstack.errors import RefusedError
from flightstack.estimation import Estimate
from flightstack.flight.background import in_background
from flightstack.flight.clock import TickClock
from flightstack.flight.flight_logger import FlightLogger
from flightstack.flight.operator import Operator
from flightstack.flight.sensor_hub import SensorHub
from flightstack.safety.guard import Mode
from flightstack.safety.limits import idle
from flightstack.vehicle import Command, Vehicle

_SETTLING_MAX = 5.0  # s
_FRESH = 0.2  # s
_STREAM_TIME = 0.2  # s of commands, before an autopilot lets them take control
_ARMING_MAX = 6.0  # s
_SPOOL_TIME = 0.3  # s at idle, for the motors to start
_DISARMING_MAX = 3.0  # s
_STATUS_LAG = 0.1  # s by which a status may be older than its arrival
_STATUS_MAX = 2.2  # s, two heartbeats
_FALL_MAX = 5.0  # s
_SILENCE_MAX = 60.0  # s that mocap is forwarded to an autopilot that says nothing
_UNCONFIRMED = "the autopilot did not confirm the disarming: it may still be armed"
_REST_TIME = 4.0  # s without motion, after which a vehicle is down whatever it says


class Arming:
    """Owns the open vehicle with its tick clock, its sensors and the operator's requests."""

    def __init__(self, vehicle: Vehicle, rig: Rig, logger: FlightLogger) -> None:
        self.vehicle, self.logger = vehicle, logger
        self.sensors, self.operator = SensorHub(vehicle, rig, logger), Operator()
        self._idle, self._floor = idle(rig.airframe), rig.arena.lower[2]
        self._off = Command(0.0, self._idle.body_rates)
        self.clock, self._armed_at = TickClock(vehicle), math.inf

    def since_armed(self) -> float:
        return self.vehicle.now() - self._armed_at

    def send(self, now: float, command: Command, source: str, thrust_scale: float = 1.0) -> None:
        self.vehicle.send(command)
        self.logger.command(now, command, source, thrust_scale)

    def taken_over(self) -> str | None:
        status = self.sensors.status
        if status is None or (status.armed and status.offboard):
            return None
        if not status.armed:
            return "the autopilot disarmed"
        return f"the pilot or the autopilot took over, in {status.mode} mode"

    def settle(self) -> Estimate:
        """The estimate, once it is fresh and has converged. Raises RefusedError."""
        sensors = self.sensors

        def doubt() -> str | None:
            now = self.vehicle.now()
            if now - sensors.imu_arrival > _FRESH:
                return "no IMU samples arrive"
            if now - sensors.estimator.last_fused_time > _FRESH:
                return "no usable motion-capture poses arrive"
            return None if sensors.estimator.converged else "IMU and motion capture disagree"

        self.watch(lambda: doubt() is None, _SETTLING_MAX)
        if sensors.estimate is None or doubt():
            raise RefusedError(f"no state estimate after {_SETTLING_MAX:g} s: {doubt()}")
        return sensors.estimate

    def sensing(self) -> AbstractContextManager[None]:
        """Keep reading a real vehicle while the caller does something slow, and leaves it alone."""
        if not self.vehicle.realtime:
            return nullcontext()
        return in_background(lambda done: self.watch(done, math.inf))

    def arm(self) -> None:
        """Arm, and start the motors. Raises RefusedError, disarmed."""
        sensors, operator = self.sensors, self.operator

        def called_off() -> str | None:
            return operator.kill or operator.land

        def armed() -> bool:
            return sensors.status is not None and self.taken_over() is None

        self.watch(lambda: bool(called_off()), _STREAM_TIME, sending=self._idle)
        if reason := called_off():
            raise RefusedError(f"not armed: {reason}")
        if sensors.status is not None and sensors.status.armed:
            raise RefusedError("not armed by us: someone else has armed the vehicle")
        sensors.messages.clear()
        self.vehicle.arm()
        self.watch(lambda: armed() or bool(called_off()), _ARMING_MAX, sending=self._idle)
        if sensors.status is None or not armed():
            said = "".join(f"; it said: {message}" for message in dict.fromkeys(sensors.messages))
            reason = called_off() or f"the autopilot did not arm within {_ARMING_MAX:g} s{said}"
            status = sensors.status
            if status is not None and status.armed:  # by a pilot, whose motors are not ours to stop
                reason = called_off() or self.taken_over() or reason
                self.vehicle.hand_over()
            else:
                self.disarm()
            raise RefusedError(f"not armed: {reason}")
        self._armed_at = sensors.status.time
        self.logger.event(self._armed_at, "arm", "arm")
        self.watch(lambda: bool(called_off()), _SPOOL_TIME, sending=self._idle)

    def shut_down(self) -> str | None:
        """Disarm after a touchdown. Returns what went wrong, if anything did.

        A pilot who has just taken over also keeps the vehicle from falling when our thrust drops.
        So the autopilot must first say again that the commands are ours.
        """
        sensors, asked = self.sensors, self.vehicle.now() + _STATUS_LAG

        def heard() -> bool:
            return sensors.status is not None and sensors.status.time > asked

        def done() -> bool:
            return heard() or bool(self.taken_over() or self.operator.kill)

        self.watch(done, _STATUS_MAX, sending=self._off)
        if self.operator.kill or self._disarmed() or (heard() and not self.taken_over()):
            return None if self.disarm() else _UNCONFIRMED
        reason = self.taken_over() or "the link was lost at touchdown"
        self.logger.event(self.vehicle.now(), "guard", Mode.HANDED_OVER.value, reason)
        self.hand_over()
        return reason

    def disarm(self, *, airborne: bool = False) -> bool:
        """Stop the motors, and return whether the autopilot has confirmed it."""
        self.send(self.vehicle.now(), self._off, "idle")
        self.vehicle.disarm()
        confirmed = self.watch(self._disarmed, _DISARMING_MAX)
        self.logger.event(self.vehicle.now(), "disarm", "disarm", "" if confirmed else _UNCONFIRMED)
        if airborne:  # the log should show how the fall ends
            self.watch(self._at_rest(0.3), _FALL_MAX)
        return confirmed

    def hand_over(self) -> None:
        """Stop commanding, but go on logging and forwarding mocap until the vehicle is down."""
        vehicle, operator = self.vehicle, self.operator
        vehicle.hand_over()
        at_rest, began = self._at_rest(_REST_TIME, below=0.3), vehicle.now()
        before = answered = operator.interruptions

        def done() -> bool:
            nonlocal answered
            now, status = vehicle.now(), self.sensors.status
            if operator.interruptions == before + 1 != answered:
                answered = before + 1
                self.logger.say(now, "it flies on our mocap; Ctrl-C again stops that all the same")
            # A pilot may fly for as long as they like.
            heard = max(began, status.time) if status and vehicle.realtime else began
            given_up = operator.interruptions > before + 1 or now - heard > _SILENCE_MAX
            return self._disarmed() or at_rest() or bool(operator.kill) or given_up

        self.watch(done, math.inf)
        if operator.kill:
            self.logger.event(vehicle.now(), "operator", "kill", operator.kill)
            self.disarm(airborne=True)
        elif self._disarmed():
            self.logger.event(vehicle.now(), "disarm", "disarm", "by the autopilot or pilot")
            self.watch(self._at_rest(0.3), _FALL_MAX)
        else:
            self.logger.say(vehicle.now(), "warning: leaving a vehicle that may still be armed")

    def _disarmed(self) -> bool:
        return self.sensors.status is not None and not self.sensors.status.armed

    def _at_rest(self, seconds: float, below: float = math.inf) -> Callable[[], bool]:
        """A test of whether mocap has seen the vehicle still, and this low, for so long."""
        anchor, since = (math.inf,) * 3, self.vehicle.now()

        def test() -> bool:
            nonlocal anchor, since
            now, pose = self.vehicle.now(), self.sensors.pose
            if pose is None or now - pose.arrival > _FRESH:
                since = now
            elif math.dist(pose.position, anchor) > 0.02 or pose.position[2] > self._floor + below:
                anchor, since = tuple(pose.position.tolist()), now
            return now - since >= seconds

        return test

    def watch(
        self, done: Callable[[], bool], seconds: float, *, sending: Command | None = None
    ) -> bool:
        """Tick until `done` or for `seconds`, and return whether it was done."""
        deadline = self.vehicle.now() + seconds
        while self.vehicle.now() < deadline:
            now = self.clock.wait_for_tick()
            self.sensors.update()
            if sending is not None:
                self.send(now, sending, "idle")
            if done():
                return True
        return False

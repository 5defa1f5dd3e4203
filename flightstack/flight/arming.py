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
from flightstack.flight.hand_over import HandOverWatch, RestTimer
from flightstack.flight.operator import Operator
from flightstack.flight.sensor_hub import SensorHub
from flightstack.log import LogWriter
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
_FALL_MAX = 3.0  # s
_REST_TIME = 0.3  # s without motion, that ends a fall
_UNCONFIRMED = "the autopilot did not confirm the disarming: it may still be armed"


class Arming:
    """Owns the open vehicle with its tick clock, its sensors and the operator's requests."""

    def __init__(self, vehicle: Vehicle, rig: Rig, logger: FlightLogger, log: LogWriter) -> None:
        self.vehicle, self.logger = vehicle, logger
        self.sensors, self.operator = SensorHub(vehicle, rig, logger), Operator()
        self._rig, self._log, self._idle = rig, log, idle(rig.airframe)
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
        """Arm, and start the motors. Raises RefusedError if the vehicle was never seen armed."""
        sensors, operator = self.sensors, self.operator

        def called_off() -> bool:
            return bool(operator.kill or operator.land)

        def armed() -> bool:
            return sensors.status is not None and sensors.status.armed

        with self.sensing():
            self._log.require_writable()
        self.watch(called_off, _STREAM_TIME, sending=self._idle)
        if called_off():
            raise RefusedError(f"not armed: {operator.kill or operator.land}")
        if armed():
            raise RefusedError("not armed by us: someone else has armed the vehicle")
        sensors.messages.clear()
        sensors.estimator.armed = True
        self.vehicle.arm()
        self.watch(lambda: armed() or called_off(), _ARMING_MAX, sending=self._idle)
        if sensors.status is None or not armed():
            said = "".join(f"; it said: {message}" for message in dict.fromkeys(sensors.messages))
            refusal = f"the autopilot did not arm within {_ARMING_MAX:g} s{said}"
            self.disarm()
            heard = sensors.status and self.vehicle.now() - sensors.status.time < _STATUS_MAX
            if sensors.was_armed or not heard or called_off():  # the last: too soon to tell
                self._log.keep()
            raise RefusedError(f"not armed: {operator.kill or operator.land or refusal}")
        self._log.keep()
        self._armed_at = sensors.status.time
        self.logger.event(self._armed_at, "arm", "arm")
        if not self.taken_over():
            self.watch(
                lambda: called_off() or bool(self.taken_over()), _SPOOL_TIME, sending=self._idle
            )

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

    def disarm(self, *, airborne: bool = False, reason: str = "") -> bool:
        """Stop the motors, and return whether the autopilot has confirmed it."""
        self.send(self.vehicle.now(), self._off, "idle")
        self.vehicle.disarm()
        confirmed = self.watch(self._disarmed, _DISARMING_MAX)
        detail = reason if confirmed else _UNCONFIRMED
        self.logger.event(self.vehicle.now(), "disarm", "disarm", detail)
        if airborne:
            self._await_rest()
        return confirmed

    def hand_over(self) -> None:
        """Stop commanding, but go on logging and forwarding mocap until the vehicle is down."""
        vehicle, operator = self.vehicle, self.operator
        vehicle.hand_over()
        watch = HandOverWatch(self._rig, self.sensors, operator, self.logger, vehicle.now())
        self.watch(lambda: watch.is_over(vehicle.now()), math.inf)
        if operator.kill:
            self.logger.event(vehicle.now(), "operator", "kill", operator.kill)
            self.disarm(airborne=True)
        elif self._disarmed():
            self.logger.event(vehicle.now(), "disarm", "disarm", "by the autopilot or pilot")
            self._await_rest()
        elif watch.cut is not None:
            self.disarm(airborne=True, reason=watch.cut)
        else:
            self.logger.say(vehicle.now(), "warning: leaving a vehicle that may still be armed")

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

    def _disarmed(self) -> bool:
        return self.sensors.status is not None and not self.sensors.status.armed

    def _await_rest(self) -> None:
        """The log should show how a fall ends."""
        rest = RestTimer(self.sensors)
        self.watch(lambda: rest.update(self.vehicle.now()) >= _REST_TIME, _FALL_MAX)

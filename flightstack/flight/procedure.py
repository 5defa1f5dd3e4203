"""One flight on an open vehicle: check, plan, arm, fly, and leave it safe whatever happens."""

import gc
import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from flightstack.config.rig import Rig
from flightstack.control.recovery import Recovery
from flightstack.control.supervisor import Supervisor
from flightstack.errors import RefusedError
from flightstack.estimation import Estimate
from flightstack.flight.arming import Arming
from flightstack.flight.briefing import briefing
from flightstack.flight.loop import FlightLoop
from flightstack.flight.pipeline import ControlPipeline
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.lie import so3
from flightstack.planning.mission import Mission
from flightstack.planning.schedule import Leg, Schedule
from flightstack.reference.samples import HeldSegment, Stance, in_chunks
from flightstack.reference.space import FreeSpace, body_margin
from flightstack.safety.guard import Mode
from flightstack.vehicle import Check

_LOG = logging.getLogger(__name__)

_MOVED = 0.05  # m, and four times that in radians
_RECOVERY_ROOM = 0.15  # m more than a plan keeps, since a recovery is less exact
_START_TILT_MAX = math.radians(20.0)
_SWITCH_INTERVAL = 0.0005  # s; Python's own 5 ms would let another thread eat half a tick


@dataclass(frozen=True)
class Ending:
    abort_reason: str | None  # None if the mission was completed
    crashed: bool = False  # as far as the sensors can tell


class Flight:
    """Owns one flight on an open vehicle, from the plan to its `ending`."""

    def __init__(
        self,
        arming: Arming,
        rig: Rig,
        mission: Mission,
        supervisor: Supervisor,
        *,
        checks: Sequence[Check],
        confirm: Callable[[str], bool] | None,
        handle_signals: bool,
        gui: bool = False,
    ) -> None:
        self.arming, self.supervisor = arming, supervisor
        self.ending = Ending("the vehicle was never armed")
        self._mission, self._rig, self._checks = mission, rig, checks
        self._confirm, self._handle_signals, self._gui = confirm, handle_signals, gui

    def prepare(self, plan: Callable[[Stance], Schedule]) -> Schedule:
        """Plan from where the vehicle stands, and ask for confirmation. Raises RefusedError."""
        arming, confirm = self.arming, self._confirm
        start = _stance(arming.settle())
        with arming.sensing():
            schedule = plan(start)
            if confirm is not None:
                text = briefing(self._mission, self._rig, schedule, start, self._checks)
                if not confirm(text):
                    raise RefusedError("not armed: the flight was not confirmed")
        self.show(schedule.legs)
        if arming.vehicle.realtime:
            now = _stance(arming.settle())
            turned = abs(math.remainder(now.yaw - start.yaw, math.tau))
            if max(math.dist(now.position, start.position), turned / 4.0) > _MOVED:
                raise RefusedError("not armed: the vehicle has moved since the mission was planned")
        return schedule

    def show(self, legs: Sequence[Leg]) -> None:
        """Draw the path of these legs, if the vehicle has a window."""
        if self._gui and (draw := getattr(self.arming.vehicle, "show_reference", None)):
            moving = [leg.segment for leg in legs if not isinstance(leg.segment, HeldSegment)]
            if paths := [chunk.position[::5] for each in moving for chunk in in_chunks(each)]:
                draw(np.vstack(paths))

    def fly(self, sampler: ReferenceSampler) -> None:
        """Arm and fly. Raises RefusedError only if the vehicle did not arm."""
        arming, rig = self.arming, self._rig
        realtime = arming.vehicle.realtime
        margin = body_margin(rig.airframe.radius) + _RECOVERY_ROOM
        space = FreeSpace.inside(rig.arena, self._mission.solids, margin)
        pipeline = ControlPipeline(rig, Recovery(rig.airframe, space, sampler.schedule.ground))
        with ExitStack() as stack:
            if realtime:
                stack.enter_context(_steady_interpreter())
            if self._handle_signals or realtime:
                stack.enter_context(arming.operator.listening(keyboard=realtime))
            try:
                arming.arm()
                loop = FlightLoop(arming, rig, sampler, self.supervisor, pipeline)
                mode = loop.run()
                trouble = None
                if mode is Mode.LANDED:
                    trouble = arming.shut_down()
                elif mode is Mode.MOTORS_CUT:
                    arming.disarm(airborne=True)
                else:
                    arming.hand_over()
            except RefusedError:
                raise
            except Exception as error:
                self.ending = self._give_up(error)
                return
            except BaseException:
                arming.vehicle.hand_over()
                raise
        self.ending = Ending(loop.guard.abort_reason or trouble, loop.crashed)

    def _give_up(self, error: Exception) -> Ending:
        """After a fault in our own code, nothing of ours is trusted to fly."""
        arming, reason = self.arming, f"internal error: {error!r}"
        with suppress(Exception):
            arming.vehicle.hand_over()
        now = arming.vehicle.now()
        arming.logger.event(now, "guard", Mode.HANDED_OVER.value, reason)
        arming.logger.event(now, "mission", "abandoned", reason)
        arming.sensors.estimating = False
        with suppress(Exception):
            arming.hand_over()
        _LOG.error("The flight loop failed, and the autopilot was asked to land.", exc_info=error)
        return Ending(reason)


def _stance(estimate: Estimate) -> Stance:
    if (tilt := so3.tilt(estimate.rotation)) > _START_TILT_MAX:
        raise RefusedError(f"the vehicle is tilted by {math.degrees(tilt):.0f}°; stand it level")
    return Stance(estimate.position, so3.heading(estimate.rotation))


@contextmanager
def _steady_interpreter() -> Iterator[None]:
    """Keep the garbage collector from walking all that has been imported and planned."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)

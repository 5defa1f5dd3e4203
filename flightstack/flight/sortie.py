"""One flight on an open vehicle: check, plan, arm, fly, and leave it safe whatever happens."""

import gc
import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from flightstack.config.rig import Rig
from flightstack.control.mpc import Mpc
from flightstack.control.recovery import Recovery
from flightstack.errors import RefusedError
from flightstack.estimation import Estimate
from flightstack.flight import operator
from flightstack.flight.cockpit import Cockpit
from flightstack.flight.loop import FlightLoop
from flightstack.flight.pilot import Pilot
from flightstack.lie import so3
from flightstack.planning.mission import Mission
from flightstack.planning.planner import plan_mission
from flightstack.planning.schedule import Schedule
from flightstack.reference.samples import Stance
from flightstack.reference.space import FreeSpace
from flightstack.safety.guard import Mode

_LOG = logging.getLogger(__name__)

_MOVED = 0.05  # m, and four times that in radians
_START_TILT_MAX = math.radians(20.0)
_SWITCH_INTERVAL = 0.0005  # s; Python's own 5 ms would let another thread eat half a tick


@dataclass(frozen=True)
class Ending:
    abort_reason: str | None  # None if the mission was completed
    crashed: bool = False  # as far as the sensors can tell


class Sortie:
    def __init__(self, cockpit: Cockpit, mission: Mission, rig: Rig, mpc: Mpc | None) -> None:
        self._cockpit, self._mission, self._rig, self._mpc = cockpit, mission, rig, mpc

    def prepare(self, confirm: Callable[[str], bool] | None) -> Schedule:
        """Plan from where the vehicle stands, and ask `confirm`. Raises RefusedError."""
        cockpit = self._cockpit
        start = _stance(cockpit.settle())
        with cockpit.sensing():
            schedule = plan_mission(self._mission, self._rig, start)
            x, y, z = start.position
            briefing = (
                f"Ready to fly {self._mission.name}: {schedule.duration:.0f} s, from "
                f"({x:z.2f}, {y:z.2f}, {z:z.2f}) m, heading {math.degrees(start.yaw):z.0f}°.\n"
                f"{operator.keys()}"
            )
            if confirm is not None and not confirm(briefing):
                raise RefusedError("not armed: the flight was not confirmed")
        if cockpit.vehicle.realtime:
            now = _stance(cockpit.settle())
            turned = abs(math.remainder(now.yaw - start.yaw, math.tau))
            if max(math.dist(now.position, start.position), turned / 4.0) > _MOVED:
                raise RefusedError("not armed: the vehicle has moved since the mission was planned")
        return schedule

    def fly(
        self, schedule: Schedule, faults: Sequence[tuple[str, float, float]], *, signals: bool
    ) -> Ending:
        """Arm and fly. Raises RefusedError only if the vehicle did not arm."""
        cockpit, rig = self._cockpit, self._rig
        realtime = cockpit.vehicle.realtime
        space = FreeSpace.inside(rig.arena, self._mission.obstacles, 3.0 * rig.airframe.radius)
        recovery = Recovery(rig.airframe, space, schedule.ground)
        with ExitStack() as stack:
            if realtime:
                stack.enter_context(_steady_interpreter())
            if signals or realtime:
                stack.enter_context(cockpit.operator.listening(keyboard=realtime))
            try:
                armed = cockpit.arm()
                spans = [(kind, armed + at, armed + at + length) for kind, at, length in faults]
                loop = FlightLoop(cockpit, rig, schedule, Pilot(rig, self._mpc, recovery, spans))
                mode = loop.run()
                trouble = None
                if mode is Mode.LANDED:
                    trouble = cockpit.shut_down()
                elif mode is Mode.MOTORS_CUT:
                    cockpit.disarm(airborne=True)
                else:
                    cockpit.hand_over()
            except RefusedError:
                raise
            except Exception as error:
                return self._give_up(error)
            except BaseException:
                cockpit.vehicle.hand_over()
                raise
        return Ending(loop.guard.abort_reason or trouble, loop.crashed)

    def _give_up(self, error: Exception) -> Ending:
        """After a fault in our own code, nothing of ours is trusted to fly."""
        cockpit, reason = self._cockpit, f"internal error: {error!r}"
        with suppress(Exception):
            cockpit.vehicle.hand_over()
        now = cockpit.vehicle.now()
        cockpit.logger.event(now, "guard", Mode.HANDED_OVER.value, reason)
        cockpit.logger.event(now, "mission", "abandoned", reason)
        cockpit.sensors.estimating = False
        with suppress(Exception):
            cockpit.hand_over()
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

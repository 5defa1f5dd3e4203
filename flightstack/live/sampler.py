"""The reference of a live flight: queued steps, a chased target, or a hover that waits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.control.controller import Reference
from flightstack.control.horizon import WINDOW
from flightstack.flight.flight_logger import FlightLogger
from flightstack.flight.reference_sampler import AEROBATICS_NOTICE, ReferenceSampler
from flightstack.lie import so3
from flightstack.live import follower, target
from flightstack.live.bodies import BodyTracker
from flightstack.live.follower import Follower, Motion
from flightstack.planning.planner import ground_below, stance_after
from flightstack.planning.schedule import Leg, Schedule
from flightstack.planning.steps import Hover, Land
from flightstack.reference.samples import HeldSegment, Samples, Stance, last_sample, periods
from flightstack.reference.space import FreeSpace

_ENDLESS = 2**40  # control periods
_PAUSE = 20  # control periods between two commands that the log does not count as a step
_ARRIVAL = periods(1.5)  # given to the vehicle after a setpoint
_NEAR = 1.0  # m: after its stream stops, a target this near is still flown to
_RETURN_TIME = 2.0  # s
_UNPLANNED = Hover(duration=1.0)  # the step of every leg that no command planned


class LiveSampler(ReferenceSampler):
    """Only the flight's own thread calls it, and all but `advance` between two ticks."""

    def __init__(
        self,
        schedule: Schedule,
        logger: FlightLogger,
        rig: Rig,
        space: FreeSpace,
        bodies: BodyTracker,
        home: Stance,
    ) -> None:
        super().__init__(schedule, logger)
        self.home = home
        self.rest: Stance | None = home  # where the queue ends; None until that is known
        self.revision = 0  # of `rest`
        self._rig, self._bodies, self._follower = rig, bodies, Follower(rig.airframe, space)
        self._queue_end = 0
        self._target, self._speed_max = target.Target(), follower.SPEED_MAX
        self._wish: str | None = None  # "chase" or "stop", until the reference can be left
        self._chase: tuple[int, Motion, Samples] | None = None  # from that tick on
        self._replace(0, schedule.legs, stance_after(schedule.legs, home))

    @property
    def reference(self) -> Reference:
        return replace(super().reference, moving_obstacles=self._bodies.obstacles(self.time))

    @property
    def busy(self) -> bool:
        """Whether steps are being flown, or the vehicle has yet to stop."""
        return self.rest is None or self.tick < self._queue_end or self.landing

    @property
    def landing(self) -> bool:
        """Whether the queue ends on the ground."""
        return isinstance(self.schedule.legs[-1].step, Land)

    def append(self, legs: Sequence[Leg]) -> None:
        """Queue legs that were planned from `rest`."""
        assert self.rest is not None
        queued = [leg for leg in self.schedule.legs if self.tick + 1 < leg.end <= self._queue_end]
        begin = queued[0].begin if queued else self.tick + 1
        if legs[0].aerobatic:  # the guard must see it coming
            queued.append(self._held(self.rest, AEROBATICS_NOTICE + 1))
        self._replace(begin, [*queued, *legs], stance_after(legs, self.rest))

    def aim(self, speed_max: float, *sample: Any) -> None:
        """Take a streamed target, as `Target.add` does, and chase it as soon as that is safe."""
        self._target.add(*sample)
        self._speed_max = speed_max
        if self._chase is None:
            self._ask("chase")

    def stop(self, *, drop_queue: bool) -> None:
        """End a chase, and with `drop_queue` the steps too, as soon as that is safe."""
        if self.rest is None or (drop_queue and self.busy):
            self._ask("stop")

    def prepare(self, now: float) -> None:
        """Work out the next tick's reference, so that the tick need not."""
        tick = self.tick + 1
        if self._wish == "chase" and now - self._target.time > target.TIMEOUT:
            self._wish = "stop"
        if self._chase is not None and self._has_ended(now, self._motion_at(tick)):
            self._logger.event(now, "live", "hold", "the stream of targets has stopped")
            self._wish = "stop"
        if self._wish is not None and self._can_leave(tick):
            self._leave(tick, now)
        elif self._chase is not None:
            self._chase_from(tick, self._motion_at(tick), now)
        self._window_at(tick)

    def _ask(self, wish: str) -> None:
        if not self.final_step:
            self._wish, self.rest = wish, None
            self.revision += 1

    def _has_ended(self, now: float, motion: Motion) -> bool:
        overdue = now - self._target.time - target.TIMEOUT
        near = math.dist(motion.place[0, :3], self._target.position) < _NEAR
        return self._wish is None and overdue > (_RETURN_TIME if near else 0.0)

    def _can_leave(self, tick: int) -> bool:
        leg = self._leg_at(tick)
        if self._chase is not None:
            return True
        if leg.aerobatic or leg.touches_ground or self.leg.unplanned:
            return False
        return self._follower.can_take_over(self._motion_at(tick))

    def _leave(self, tick: int, now: float) -> None:
        motion, wish = self._motion_at(tick), self._wish
        self._wish = self._chase = None
        if wish == "chase":
            here = Stance(motion.place[0, :3], motion.place[0, 3])
            self._set([replace(self._held(here, _ENDLESS, "track"), begin=tick)], here)
            self._chase_from(tick, motion, now)
            return
        segment = self._follower.stop(motion).segment(self._rig.airframe)
        end = last_sample(segment)
        rest = Stance(end.position[0], so3.heading(end.rotation[0]))
        self._replace(tick, [Leg(_UNPLANNED, tick, segment, "stop")], rest)

    def _chase_from(self, tick: int, motion: Motion, now: float) -> None:
        time = self.time + (tick - self.tick) * CONTROL_PERIOD
        goal = self._target.motion(now, time + follower.KNOTS)
        motion = self._follower.chase(motion, goal, self._target.yaw, self._speed_max)
        self._chase = tick, motion, motion.segment(self._rig.airframe).samples(0, WINDOW)

    def _motion_at(self, tick: int) -> Motion:
        if self._chase is None:
            return Motion.of(self.schedule.window(tick, WINDOW))
        return self._chase[1].after(tick - self._chase[0])

    def _window_at(self, tick: int) -> Samples:
        if self._chase is None:
            return super()._window_at(tick)
        if tick == self._chase[0]:
            return self._chase[2]
        return self._motion_at(tick).segment(self._rig.airframe).samples(0, WINDOW)  # a late tick

    def _replace(self, begin: int, legs: Sequence[Leg], rest: Stance) -> None:
        """Fly these one after another from `begin`, and then hover at `rest` unless they land."""
        queue = [*legs, self._held(rest, _ARRIVAL)] if legs[-1].unplanned else [*legs]
        self._queue_end = begin + sum(leg.segment.length for leg in queue)
        if not isinstance(legs[-1].step, Land):
            queue += [self._held(rest, _PAUSE), self._held(rest, _ENDLESS, "hold")]
        for index, leg in enumerate(queue):
            queue[index], begin = replace(leg, begin=begin), begin + leg.segment.length
        self._set(queue, rest)
        self.rest = rest
        self.revision += 1

    def _set(self, legs: Sequence[Leg], above: Stance) -> None:
        self.schedule = Schedule(legs, ground_below(above, self.home, self._rig))

    def _held(self, stance: Stance, length: int, name: str = "") -> Leg:
        level = so3.from_yaw_pitch_roll(stance.yaw)
        segment = HeldSegment(stance.position, level, self._rig.airframe, length)
        return Leg(_UNPLANNED, 0, segment, name)

    def _announce(self, **fields: Any) -> None:
        step = self.leg.step
        if step is not _UNPLANNED:
            super()._announce(definition=step.model_dump(mode="json", by_alias=True))
        elif self.leg.name:
            super()._announce()

    def _report_progress(self) -> None:
        """There is no end to count towards."""

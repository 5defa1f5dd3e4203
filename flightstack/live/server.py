"""The flight's side of a live flight: takes requests between ticks, and says how things stand."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from queue import SimpleQueue
from typing import Any

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.errors import FlightstackError, RefusedError
from flightstack.estimation import Estimate
from flightstack.flight.fly import FlightOptions, FlightResult, conduct
from flightstack.flight.procedure import Flight
from flightstack.live.bodies import MAX_AVOIDED, Body, BodyTracker
from flightstack.live.sampler import LiveSampler
from flightstack.planning.mission import Mission, build_steps
from flightstack.planning.planner import ground_below, plan_steps, stance_after
from flightstack.planning.schedule import Leg, Schedule
from flightstack.planning.steps import Takeoff
from flightstack.reference.samples import Stance
from flightstack.reference.space import FreeSpace

ON_THE_GROUND = "the vehicle is on the ground: take off first"


@dataclass(frozen=True, slots=True)
class Request:
    """A call of one of `LiveServer`'s public methods."""

    number: int
    method: str
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True, slots=True)
class Status:
    """How the flight stands after a tick."""

    time: float = 0.0  # s, on the vehicle's clock
    monotonic: float | None = None  # the computer's clock at that instant; None in lockstep
    estimate: Estimate | None = None  # once it has converged
    bodies: dict[str, Body] = field(default_factory=dict)
    handled: int = 0  # the number of the last request that was taken
    refusal: tuple[int, FlightstackError] | None = None  # the latest, with its request's number
    briefing: str | None = None  # that waits for an answer
    home: Stance | None = None  # where it took off, once it is arming
    rest: Stance | None = None  # where the queued steps end
    revision: int = 0  # of `rest`
    busy: bool = False
    landing: bool = False
    ending: FlightResult | BaseException | None = None


class LiveServer:
    """Owns the requests that wait, and the flight that they act on.

    `publish` is called between ticks. In lockstep it may block, and so stop time.
    """

    def __init__(self, rig: Rig, room: Mission, publish: Callable[[Status], None]) -> None:
        self.inbox: SimpleQueue[Request] = SimpleQueue()
        self._rig, self._room, self._publish = rig, room, publish
        self._bodies, self._status = BodyTracker(), Status()
        self._flight: Flight
        self._sampler: LiveSampler | None = None
        self._settled = self._closing = False
        self._first_steps: tuple[int, Sequence[Any]] | None = None
        self._answers: SimpleQueue[bool] = SimpleQueue()
        self._briefing: str | None = None
        self._handled, self._refusal = 0, Status().refusal

    def run(self, options: FlightOptions) -> Status:
        """Fly until the flight ends, and return the last status. Never raises."""
        confirm = options.confirm and self._ask
        options = replace(options, confirm=confirm, moving_obstacles=MAX_AVOIDED)
        try:
            result = conduct(self._room, self._rig, options, self._fly)
        except BaseException as error:
            return replace(self._status, ending=error)
        return replace(self._status, ending=result)

    def start(self, steps: Sequence[Any]) -> None:
        """Plan these steps from the ground, arm, and fly them."""
        if self._sampler is not None or self._first_steps is not None:
            raise RefusedError("the vehicle has already taken off")
        if not isinstance(build_steps(steps)[0], Takeoff):
            raise RefusedError(ON_THE_GROUND)
        self._first_steps = self._handled, steps

    def answer(self, confirmed: bool) -> None:
        self._briefing = None
        self._answers.put(confirmed)

    def append(self, legs: Sequence[Leg], revision: int) -> None:
        if self._airborne().revision != revision:
            raise RefusedError("another command came while these steps were being planned")
        self._airborne().append(legs)
        self._flight.show(legs)

    def track(
        self, stamp: float, position: Array, velocity: Array | None, yaw: float | None, speed: float
    ) -> None:
        """`stamp` is when the caller gave the target, on the computer's clock."""
        vehicle = self._flight.arming.vehicle
        given = vehicle.now() - (time.monotonic() - stamp if vehicle.realtime else 0.0)
        self._airborne().aim(speed, given, position, velocity, yaw)

    def stop(self, drop_queue: bool) -> None:
        self._airborne().stop(drop_queue=drop_queue)

    def avoid(self, name: str, radius: float | None) -> None:
        avoided = self._bodies.avoided
        if radius is None:
            avoided.pop(name, None)
        elif len({*avoided, name}) > MAX_AVOIDED:
            raise RefusedError(f"at most {MAX_AVOIDED} bodies can be avoided at a time")
        else:
            avoided[name] = radius
        arming = self._flight.arming
        arming.logger.event(arming.vehicle.now(), "live", "avoid", name, radius=radius)

    def abandon(self, reason: str) -> None:
        """Have the guard land; on the ground, never arm."""
        if not self._closing:
            self._flight.arming.operator.ask_to_land(reason)
        self._closing = True
        self.answer(False)

    def kill(self) -> None:
        self._flight.arming.operator.cut_motors()
        self._closing = True
        self.answer(False)

    def _airborne(self) -> LiveSampler:
        if self._sampler is None:
            raise RefusedError(ON_THE_GROUND)
        return self._sampler

    def _fly(self, flight: Flight) -> None:
        self._flight, arming = flight, flight.arming
        arming.clock.between_ticks = self._between_ticks
        arming.settle()
        self._settled = True
        while self._sampler is None:
            arming.watch(lambda: self._first_steps is not None or self._closing, math.inf)
            if self._closing or self._first_steps is None:
                return
            number, steps = self._first_steps
            try:
                self._sampler = self._prepare(steps)
            except FlightstackError as error:  # it is still on the ground, and may try again
                self._refusal = number, error
            self._first_steps = None
        flight.fly(self._sampler)

    def _prepare(self, steps: Sequence[Any]) -> LiveSampler:
        rig, solids, starts = self._rig, self._room.solids, []

        def plan(start: Stance) -> Schedule:
            starts.append(start)
            legs = plan_steps(steps, rig, start, solids, home=start)
            return Schedule(legs, ground_below(stance_after(legs, start), start, rig))

        schedule = self._flight.prepare(plan)
        space = FreeSpace.for_plans(rig.arena, solids, rig.airframe.radius)
        return LiveSampler(schedule, self._flight.arming.logger, rig, space, self._bodies, *starts)

    def _ask(self, briefing: str) -> bool:
        self._briefing = briefing
        return self._answers.get()

    def _between_ticks(self) -> None:
        arming = self._flight.arming
        self._bodies.update(arming.sensors.bodies)
        if not arming.vehicle.realtime:  # the caller acts now, and its requests count at once
            self._report()
        self._take_requests()
        if self._sampler is not None and self._sampler.tick >= 0:
            self._sampler.prepare(arming.vehicle.now())
        if arming.vehicle.realtime:
            self._report()

    def _take_requests(self) -> None:
        while not self.inbox.empty():
            request = self.inbox.get()
            self._handled = max(self._handled, request.number)
            try:
                getattr(self, request.method)(*request.arguments)
            except FlightstackError as error:
                self._refusal = request.number, error

    def _report(self) -> None:
        vehicle, sampler = self._flight.arming.vehicle, self._sampler
        now = vehicle.now()
        self._status = Status(
            time=now,
            monotonic=time.monotonic() if vehicle.realtime else None,
            estimate=self._flight.arming.sensors.estimate if self._settled else None,
            bodies=self._bodies.bodies(now),
            handled=self._handled,
            refusal=self._refusal,
            briefing=self._briefing,
            home=sampler.home if sampler else None,
            rest=sampler.rest if sampler else None,
            revision=sampler.revision if sampler else 0,
            busy=sampler.busy if sampler else self._first_steps is not None,
            landing=sampler.landing if sampler else False,
        )
        self._publish(self._status)

"""The 100 Hz loop of an armed vehicle: sense, predict, plan, judge, command."""

import math
from time import perf_counter

import numpy as np

from flightstack.config.rig import Rig
from flightstack.control.prediction import Prediction
from flightstack.control.recovery import level_attitude
from flightstack.estimation import Estimate
from flightstack.flight.cockpit import Cockpit
from flightstack.flight.pilot import Pilot
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.planning.schedule import Schedule
from flightstack.safety.battery import BatteryWatch
from flightstack.safety.contact import Contact, ContactWatch
from flightstack.safety.course import CourseWatch, is_committed, is_tumbling
from flightstack.safety.guard import Guard, Mode, Situation, Transition

_FAST = 2.0  # m/s
_SETTLED_SPEED = 0.6  # m/s
_SETTLED_UPRIGHTNESS = math.cos(math.radians(30.0))


class FlightLoop:
    def __init__(self, cockpit: Cockpit, rig: Rig, schedule: Schedule, pilot: Pilot) -> None:
        self.guard = Guard(rig.guard)
        self.crashed = False  # as far as the sensors can tell
        self._cockpit, self._rig, self._pilot = cockpit, rig, pilot
        self._logger, self._sensors = cockpit.logger, cockpit.sensors
        start = cockpit.next_tick + rig.control.delay
        self._sampler = ReferenceSampler(schedule, start, cockpit.logger)
        self._course, self._battery = CourseWatch(rig), BatteryWatch(rig.airframe.battery)
        self._contact = ContactWatch(rig.airframe, rig.arena.lower[2])
        self._takeoff_height = float(schedule.window(0, 1).position[0, 2])

    def run(self) -> Mode:
        """Fly until the guard reaches a final mode, and return that."""
        last = self._cockpit.vehicle.now()
        while not self.guard.mode.final:
            now = self._cockpit.wait_for_tick()
            began = perf_counter()
            self._tick(now)
            imu_age = self._cockpit.vehicle.now() - self._sensors.imu_arrival
            self._logger.tick(now, now - last, perf_counter() - began, imu_age)
            last = now
        return self.guard.mode

    def _tick(self, now: float) -> None:
        guard, pilot, sampler, sensors = self.guard, self._pilot, self._sampler, self._sensors
        sensors.update()
        estimate = sensors.estimate
        assert estimate is not None  # it had converged before arming

        time = now + self._rig.control.delay
        if guard.mode.follows_reference:
            sampler.advance(time)
            time = sampler.time
        landing = guard.mode.descending or (guard.mode.on_mission and sampler.final_step)
        ground = self._takeoff_height if sampler.leg.begin == 0 else sampler.schedule.ground
        height = float(estimate.position[2]) - ground
        state = pilot.look_ahead(
            estimate, sensors.mean_force, time, height=height, landing=landing, blind=guard.blind
        )
        contact = self._contact.update(
            estimate,
            support=pilot.observer.support,
            shock=sensors.peak_force - pilot.predictor.thrust / self._rig.airframe.mass,
            thrust=pilot.predictor.thrust,
            height=height,
            landing=landing,
            blind=guard.blind,
        )
        if guard.mode.follows_reference and not (contact.probing or contact.touched_down):
            solve = pilot.replan(now, state, sampler)
            if solve is not None:
                self._logger.solve(now, solve)

        was_on_mission = guard.mode.on_mission
        if transition := guard.update(self._situation(now, estimate, state, contact)):
            self._announce(now, transition, was_on_mission)
        if guard.mode.final:
            self.crashed = contact.crash is not None and contact.crash.startswith("crash")
            return
        command, source = pilot.command(guard.mode, state, sampler.window, probing=contact.probing)
        self._cockpit.send(now, command, source, pilot.observer.disturbance.thrust_scale)
        pilot.predictor.sent(now, command)
        if not guard.mode.follows_reference and (target := pilot.recovery.target) is not None:
            still, weight = np.zeros(3), self._rig.airframe.weight
            self._logger.reference(time, target.copy(), still, level_attitude(state), still, weight)

    def _situation(
        self, now: float, estimate: Estimate, state: Prediction, contact: Contact
    ) -> Situation:
        sensors, sampler, operator = self._sensors, self._sampler, self._cockpit.operator
        off_course = None
        if self.guard.mode.follows_reference:
            off_course = self._course.complaint(
                state.time, state.position, state.velocity, sampler.window, sampler.leg
            )
        battery = self._battery.complaint(now, sensors.battery, strict=sampler.aerobatics_ahead)
        speed = math.hypot(*state.velocity.tolist())
        return Situation(
            time=now,
            imu_age=now - sensors.imu_arrival,
            mocap_age=now - sensors.estimator.last_fused_time,
            plan_age=self._pilot.plan_age(now),
            overdue=sampler.overdue,
            committed=not sampler.leg.unplanned and is_committed(sampler.window),
            tumbling=is_tumbling(state.rotation, state.body_rates),
            fast=speed > _FAST,
            final_step=sampler.final_step,
            settled=speed < _SETTLED_SPEED and estimate.rotation[2, 2] > _SETTLED_UPRIGHTNESS,
            touched_down=contact.touched_down,
            killed=operator.kill,
            crash=contact.crash,
            taken_over=self._cockpit.taken_over(),
            off_course=off_course,
            wish_to_land=operator.land or battery,
        )

    def _announce(self, now: float, transition: Transition, was_on_mission: bool) -> None:
        ended = was_on_mission and not transition.mode.on_mission
        if ended and self.guard.abort_reason is None:
            self._logger.event(max(now, self._sampler.time), "mission", "end")
            return
        self._logger.event(now, "guard", transition.mode.value, transition.reason)
        if ended:
            self._logger.event(now, "mission", "abandoned", transition.reason)

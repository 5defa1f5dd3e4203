"""The 100 Hz loop of an armed vehicle: sense, predict, plan, judge, command."""

import math
from time import perf_counter

import numpy as np

from flightstack.config.rig import Rig
from flightstack.control.prediction import Prediction
from flightstack.control.recovery import level_attitude
from flightstack.control.supervisor import Proposal, Supervisor
from flightstack.estimation import Estimate
from flightstack.flight.arming import Arming
from flightstack.flight.pipeline import ControlPipeline
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.safety.battery import BatteryWatch
from flightstack.safety.course import CourseWatch, is_committed, is_tumbling
from flightstack.safety.guard import Guard, Mode, Situation, Transition
from flightstack.safety.land_detector import Contact, Ground, LandDetector
from flightstack.vehicle import Command

_FAST = 2.0  # m/s
_SETTLED_SPEED = 0.6  # m/s
_SETTLED_UPRIGHTNESS = math.cos(math.radians(30.0))


class FlightLoop:
    def __init__(
        self,
        arming: Arming,
        rig: Rig,
        sampler: ReferenceSampler,
        supervisor: Supervisor,
        pipeline: ControlPipeline,
    ) -> None:
        self.guard = Guard(rig.guard)
        self.crashed = False  # as far as the sensors can tell
        self._arming, self._rig, self._sampler = arming, rig, sampler
        self._supervisor, self._pipeline = supervisor, pipeline
        self._logger, self._sensors = arming.logger, arming.sensors
        self._course, self._battery = CourseWatch(rig), BatteryWatch(rig.airframe.battery)
        self._land_detector = LandDetector(rig.airframe, rig.arena.lower[2])

    def run(self) -> Mode:
        """Fly until the guard reaches a final mode, and return that."""
        vehicle, clock = self._arming.vehicle, self._arming.clock
        self._sampler.begin(clock.next_tick + self._pipeline.delay)
        last = vehicle.now()
        while not self.guard.mode.final:
            now = clock.wait_for_tick()
            began = perf_counter()
            self._tick(now)
            imu_age = vehicle.now() - self._sensors.imu_arrival
            self._logger.tick(now, now - last, perf_counter() - began, imu_age)
            last = now
        return self.guard.mode

    def _tick(self, now: float) -> None:
        """IMU and poses → EKF → prediction → controller → guard → thrust and body rates."""
        estimate = self._sense()
        time = self._sample_reference(now)
        ground = self._locate_ground(estimate)
        state = self._pipeline.predict(
            estimate, self._sensors.mean_force, time, ground, self._sensors.battery
        )
        contact = self._detect_contact(estimate, ground)
        proposal = self._control(now, state) if self.guard.mode.follows_reference else None
        mode = self._judge(self._situation(now, estimate, state, contact))
        if mode.final:
            self.crashed = contact.crash is not None
            return
        command, source = self._pipeline.command(mode, state, proposal, contact)
        self._send(now, command, source, state)

    def _sense(self) -> Estimate:
        self._sensors.update()
        assert self._sensors.estimate is not None  # it had converged before arming
        return self._sensors.estimate

    def _sample_reference(self, now: float) -> float:
        """Move along the reference, and return the instant at which the command will take hold."""
        time = now + self._pipeline.delay
        if not self.guard.mode.follows_reference:
            return time
        self._sampler.advance(time)
        return self._sampler.time

    def _locate_ground(self, estimate: Estimate) -> Ground:
        mode, sampler = self.guard.mode, self._sampler
        return self._land_detector.locate(
            estimate,
            sampler.ground,
            support=self._pipeline.support,
            landing=mode.descending or (mode.on_mission and sampler.final_step),
            blind=self.guard.blind,
        )

    def _detect_contact(self, estimate: Estimate, ground: Ground) -> Contact:
        thrust, support = self._pipeline.thrust, self._pipeline.support
        shock = self._sensors.peak_force - thrust / self._rig.airframe.mass
        return self._land_detector.update(
            estimate, ground, support=support, shock=shock, thrust=thrust
        )

    def _control(self, now: float, state: Prediction) -> Proposal:
        proposal = self._supervisor.propose(now, state, self._sampler.reference)
        if proposal.solve is not None:
            self._logger.solve(now, proposal.solve)
        if proposal.signals:
            self._logger.signals(now, proposal.signals)
        return proposal

    def _judge(self, situation: Situation) -> Mode:
        was_on_mission = self.guard.mode.on_mission
        if transition := self.guard.update(situation):
            self._announce(situation.time, transition, was_on_mission)
        return self.guard.mode

    def _send(self, now: float, command: Command, source: str, state: Prediction) -> None:
        self._arming.send(now, command, source, state.disturbance.thrust_scale)
        self._pipeline.sent(now, command)
        target = self._pipeline.recovery.target
        if not self.guard.mode.follows_reference and target is not None:
            still, weight = np.zeros(3), self._rig.airframe.weight
            self._logger.reference(
                state.time, target.copy(), still, level_attitude(state), still, weight
            )

    def _situation(
        self, now: float, estimate: Estimate, state: Prediction, contact: Contact
    ) -> Situation:
        sensors, sampler, operator = self._sensors, self._sampler, self._arming.operator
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
            plan_age=self._supervisor.plan_age(now),
            overdue=sampler.overdue,
            committed=not sampler.leg.unplanned and is_committed(sampler.window),
            tumbling=is_tumbling(state.rotation, state.body_rates),
            fast=speed > _FAST,
            final_step=sampler.final_step,
            settled=speed < _SETTLED_SPEED and estimate.rotation[2, 2] > _SETTLED_UPRIGHTNESS,
            touched_down=contact.touched_down,
            killed=operator.kill,
            crash=contact.crash or contact.stuck,
            taken_over=self._arming.taken_over(),
            off_course=off_course,
            wish_to_land=operator.land or self._supervisor.complaint or battery,
        )

    def _announce(self, now: float, transition: Transition, was_on_mission: bool) -> None:
        ended = was_on_mission and not transition.mode.on_mission
        if ended and self.guard.abort_reason is None:
            self._logger.event(max(now, self._sampler.time), "mission", "end")
            return
        self._logger.event(now, "guard", transition.mode.value, transition.reason)
        if ended:
            self._logger.event(now, "mission", "abandoned", transition.reason)

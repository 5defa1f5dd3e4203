"""Runs the safety checks on each tick's readings, and sums them up for the guard."""

import math
from dataclasses import replace

import numpy as np

from flightstack.config.rig import Rig
from flightstack.control.prediction import Prediction
from flightstack.control.supervisor import Supervisor
from flightstack.estimation import Estimate
from flightstack.flight.arming import Arming
from flightstack.flight.pipeline import ControlPipeline
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.safety.battery import BatteryWatch
from flightstack.safety.course import CourseWatch, is_committed, is_tumbling
from flightstack.safety.guard import COASTING_AGE, Guard, Situation
from flightstack.safety.impact import ImpactDetector
from flightstack.safety.land_detector import Contact, Feel, Ground, LandDetector, Phase
from flightstack.safety.lift_off import LiftOffCheck
from flightstack.safety.limits import within_limits
from flightstack.safety.reckoning import DeadReckoning, Trust
from flightstack.safety.setpoints import SetpointWatch
from flightstack.vehicle import Command

_FAST = 2.0  # m/s
_SETTLED_SPEED = 0.6  # m/s
_SETTLED_UPRIGHTNESS = math.cos(math.radians(30.0))
_FRESH = 0.05  # s
_THRUST_SCALE_MIN = 0.85
_THRUST_DOUBT = 0.25  # of the file's thrust; so large a misfit in a take-off has a likely cause


class SafetyMonitor:
    """Owns every watch and detector of a flight. The guard decides what their findings mean."""

    def __init__(
        self,
        arming: Arming,
        rig: Rig,
        guard: Guard,
        sampler: ReferenceSampler,
        supervisor: Supervisor,
        pipeline: ControlPipeline,
    ) -> None:
        start = arming.sensors.estimate
        assert start is not None  # it had converged before arming
        self.contact = Contact()
        self._arming, self._sensors, self._airframe = arming, arming.sensors, rig.airframe
        self._guard, self._sampler = guard, sampler
        self._supervisor, self._pipeline = supervisor, pipeline
        self._reckoning = DeadReckoning(rig.airframe, start)
        self._lift_off = LiftOffCheck(start, rig.mocap.marker_offset, rig.airframe.mass)
        self._impacts = ImpactDetector(rig.airframe)
        self._land_detector = LandDetector(rig.airframe, rig.arena.lower[2])
        self._course, self._battery = CourseWatch(rig), BatteryWatch(rig.airframe)
        self._setpoints = SetpointWatch()
        sampler.waiting = True
        self._wanted_rates = self._sent_rates = np.zeros(3)
        self._straining_thrust = min(1.8 * rig.airframe.weight, 0.85 * rig.airframe.thrust_max)
        self._left_behind = False
        self._rejoined, self._rejoin_time = -math.inf, 3.0 * rig.estimator.rejoin_time
        self._unseen = False  # there is no fresh pose, or none is believed

    def estimate(self, now: float) -> Estimate:
        """The filter's, or the reckoned one while there are no poses to steady the filter."""
        sensors = self._sensors
        assert sensors.estimate is not None
        stale = now - sensors.estimator.last_fused_time > COASTING_AGE
        # The filter blends back from where it had drifted to, which a slow vehicle would follow.
        if stale and math.hypot(*sensors.estimate.velocity) < _FAST:
            self._rejoined = now + self._rejoin_time
        coasting = self._lift_off.passed and (stale or now < self._rejoined)
        self._unseen = self._guard.blind or coasting
        if not self._unseen:
            return sensors.estimate
        if self._reckoning.has_gap_before(sensors.estimate) and (
            guess := self._pipeline.extrapolate(sensors.estimate.time)
        ):
            self._reckoning.bridge(sensors.estimate, guess)
        self._reckon(Trust.NOTHING)
        reckoned = self._reckoning.estimate()
        if stale or self._guard.blind:
            return reckoned
        # A step from the one position to the other would be taken for a push.
        share = 1.0 - (self._rejoined - now) / self._rejoin_time
        gap = sensors.estimate.position - reckoned.position
        return replace(reckoned, position=reckoned.position + share * gap)

    def locate(self, estimate: Estimate) -> Ground:
        mode, sampler = self._guard.mode, self._sampler
        if mode.descending or (mode.on_mission and sampler.final_step):
            phase = Phase.LANDING
        else:
            phase = Phase.MISSION if mode.on_mission else Phase.STOPPING
        return self._land_detector.locate(estimate, sampler.ground, phase, blind=self._unseen)

    def vet(self, state: Prediction) -> Prediction:
        """Poses that were given up may have taught the pipeline, so recovery takes our forces."""
        if not self._guard.blind:
            return state
        ours = self._reckoning.disturbance
        acceleration = state.acceleration + ours.acceleration - state.disturbance.acceleration
        return replace(state, acceleration=acceleration, disturbance=ours)

    def situation(self, now: float, state: Prediction, ground: Ground) -> Situation:
        sensors, sampler, contact = self._sensors, self._sampler, self.contact
        speed = math.hypot(*state.velocity.tolist())
        return Situation(
            time=now,
            height=ground.height,
            imu_age=now - sensors.imu_arrival,
            mocap_age=now - sensors.estimator.last_fused_time,
            plan_age=self._supervisor.plan_age(now),
            overdue=sampler.overdue,
            committed=not sampler.leg.unplanned and is_committed(sampler.window),
            tumbling=is_tumbling(state.rotation, state.body_rates),
            fast=speed > _FAST,
            final_step=sampler.final_step,
            settled=speed < _SETTLED_SPEED and state.rotation[2, 2] > _SETTLED_UPRIGHTNESS,
            touched_down=contact.touched_down,
            killed=self._arming.operator.kill,
            crash=contact.crash or contact.stuck,
            taken_over=self._arming.taken_over(),
            mocap_wrong=self._lift_off.failure or contact.unseen,
            off_course=self._off_course(state),
            unfit=self._supervisor.complaint or self._unfit(now, state),
            wish_to_land=self._arming.operator.land or self._low_battery(now),
        )

    def amend(self, now: float, command: Command, state: Prediction) -> Command:
        """Add the lift-off's rocking, or hold the thrust down for a probe."""
        # What the rate loop adds of itself, as for an unbalanced frame, the command only cancels.
        offset = state.rate_bias / self._airframe.rate_loop.gain
        command = Command(command.thrust, command.body_rates + offset)
        if not self._guard.blind:
            reckoned_scale = self._reckoning.disturbance.thrust_scale
            command = self._lift_off.confine(now, command, self._sampler.window, reckoned_scale)
        self._wanted_rates, rates = command.body_rates, command.body_rates - offset
        if (probe := self._land_detector.probe) is not None:
            # Whatever holds the vehicle down may have taught that its thrust is weak.
            scale = max(state.disturbance.thrust_scale, _THRUST_SCALE_MIN)
            hover_thrust = self._airframe.weight / scale
            command = probe.restrain(Command(command.thrust, rates), hover_thrust)
        elif self._guard.blind:
            command = Command(command.thrust, rates)
        else:
            command = Command(command.thrust, rates + self._lift_off.rocking(now))
        command = within_limits(command, self._airframe)
        self._sent_rates = command.body_rates
        return command

    def review(self, now: float, estimate: Estimate, ground: Ground) -> None:
        """What can wait until the command has gone. Its findings count at the next tick."""
        sensors, lift_off = self._sensors, self._lift_off
        self._reckon(Trust.NOTHING if sensors.rejecting or not sensors.poses else lift_off.trust)
        unmeasured = self._pipeline.gentle  # the rocking also shows the pipeline its delay
        if self._sampler.aerobatics_ahead:
            lift_off.stop_rocking(now)
        if not (lift_off.finished or self._guard.blind):
            lift_off.update(now, self._reckoning.estimate(), sensors.poses, again=unmeasured)
            if lift_off.failure:
                self._pipeline.forget()
        self._sampler.waiting = not lift_off.finished and (lift_off.pending or unmeasured)
        if now - sensors.imu_arrival > _FRESH:
            self._land_detector.abandon_probe()
        self.contact = Contact()
        if sensors.imu:
            feel = Feel(
                sensors.mean_force,
                self._reckoning.expected_force,
                self._wanted_rates,
                self._sent_rates,
                self._left_behind or self._pipeline.thrust > self._straining_thrust,
                self._impacts.update(sensors.imu, estimate),
            )
            self.contact = self._land_detector.update(estimate, ground, feel)

    def _reckon(self, trust: Trust) -> None:
        sensors = self._sensors
        assert sensors.estimate is not None
        force = sensors.mean_force if sensors.imu else None
        self._reckoning.update(sensors.estimate, force, self._pipeline.thrust, trust)

    def _off_course(self, state: Prediction) -> str | None:
        sampler = self._sampler
        if not self._guard.mode.follows_reference:
            return None
        complaint = self._course.complaint(
            state.time, state.position, state.velocity, sampler.window, sampler.leg
        )
        # The land detector finds out why a vehicle has stayed behind on the ground.
        self._left_behind = complaint is not None and not self._land_detector.lifted_off
        scale = state.disturbance.thrust_scale
        if complaint and sampler.leg.begin == 0 and abs(scale - 1.0) > _THRUST_DOUBT:
            complaint += f", on {scale:.0%} of the expected thrust. Check mass and motor_force_max"
        return None if self._left_behind else self.contact.struck or complaint

    def _unfit(self, now: float, state: Prediction) -> str | None:
        """Why the mission cannot count as flown, even if it is landing already."""
        sampler, pipeline = self._sampler, self._pipeline
        if sampler.aerobatics_ahead:
            if reason := pipeline.unfit_for_aerobatics:
                return f"no aerobatics: {reason}"
            if not self._lift_off.passed:
                return "no aerobatics: the lift-off check is not over; let the take-off end at rest"
        attitude = state.rotation if state.estimate is None else state.estimate.rotation
        missed = self._setpoints.complaint(now, attitude, sampler.leg, sampler.window)
        return missed or pipeline.oscillation

    def _low_battery(self, now: float) -> str | None:
        return self._battery.complaint(
            now, self._sensors.battery, self._pipeline.thrust, strict=self._sampler.aerobatics_ahead
        )

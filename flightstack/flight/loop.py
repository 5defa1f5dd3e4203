"""The 100 Hz loop of an armed vehicle: sense, predict, plan, judge, command."""

from time import perf_counter

import numpy as np

from flightstack.config.rig import Rig
from flightstack.control.prediction import Prediction
from flightstack.control.recovery import level_attitude
from flightstack.control.supervisor import Proposal, Supervisor
from flightstack.estimation import Estimate
from flightstack.flight.arming import Arming
from flightstack.flight.monitor import SafetyMonitor
from flightstack.flight.pipeline import ControlPipeline
from flightstack.flight.reference_sampler import ReferenceSampler
from flightstack.safety.guard import Guard, Mode, Situation, Transition
from flightstack.safety.land_detector import Ground
from flightstack.vehicle import Command

_READ_AHEAD = 0.004  # s before a real-time tick: all but its last IMU sample is fused by then
_HORIZON_TICKS = 5  # between two logged plans


class FlightLoop:
    def __init__(
        self,
        arming: Arming,
        rig: Rig,
        sampler: ReferenceSampler,
        supervisor: Supervisor,
        pipeline: ControlPipeline,
    ) -> None:
        self.guard = Guard(rig.guard, rig.arena.size[2])
        self._arming, self._rig, self._sampler = arming, rig, sampler
        self._supervisor, self._pipeline = supervisor, pipeline
        self._logger, self._sensors = arming.logger, arming.sensors
        self._monitor = SafetyMonitor(arming, rig, self.guard, sampler, supervisor, pipeline)
        self._imu_age = 0.0  # s, when the last command went

    @property
    def crashed(self) -> bool:
        """As far as the sensors can tell."""
        return self._monitor.contact.crash is not None

    def run(self) -> Mode:
        """Fly until the guard reaches a final mode, and return that."""
        vehicle, clock = self._arming.vehicle, self._arming.clock
        self._sampler.begin(clock.next_tick + self._pipeline.delay)
        last = vehicle.now()
        while not self.guard.mode.final:
            if vehicle.realtime and vehicle.now() < clock.next_tick - _READ_AHEAD:
                vehicle.wait_until(clock.next_tick - _READ_AHEAD)
                self._sensors.read_ahead()
            now = clock.wait_for_tick()
            began = perf_counter()
            self._tick(now)
            self._sensors.catch_up()
            self._logger.tick(now, now - last, perf_counter() - began, self._imu_age)
            last = now
        return self.guard.mode

    def _tick(self, now: float) -> None:
        """IMU and poses → EKF → prediction → controller → guard → thrust and body rates."""
        monitor = self._monitor
        self._sensors.update(postpone_poses=self._arming.vehicle.realtime)
        estimate = monitor.estimate(now)
        time = self._sample_reference(now)
        ground = monitor.locate(estimate)
        state = monitor.vet(self._pipeline.predict(estimate, time, ground, self._sensors.battery))
        proposal = self._control(now, state) if self.guard.mode.follows_reference else None
        mode = self._judge(monitor.situation(now, state, ground))
        if mode.final:
            return
        command, source = self._pipeline.command(mode, state, proposal)
        self._send(now, monitor.amend(now, command, state), source, state)
        self._follow_up(now, estimate, ground, state, proposal)

    def _sample_reference(self, now: float) -> float:
        """Move along the reference, and return the instant at which the command will take hold."""
        time = now + self._pipeline.delay
        if not self.guard.mode.follows_reference:
            return time
        self._sampler.align(self._pipeline.delay)  # ticks are due at multiples of the period
        self._sampler.advance(time)
        return time

    def _control(self, now: float, state: Prediction) -> Proposal:
        return self._supervisor.propose(now, state, self._sampler.reference)

    def _judge(self, situation: Situation) -> Mode:
        guard, was_on_mission = self.guard, self.guard.mode.on_mission
        if transition := guard.update(situation):
            self._announce(situation.time, transition, was_on_mission)
        if guard.blind:
            self._sensors.give_up_poses()
        return guard.mode

    def _send(self, now: float, command: Command, source: str, state: Prediction) -> None:
        self._arming.send(now, command, source, state.disturbance.thrust_scale)
        self._imu_age = self._arming.vehicle.now() - self._sensors.imu_arrival
        self._pipeline.sent(now, command)

    def _follow_up(
        self,
        now: float,
        estimate: Estimate,
        ground: Ground,
        state: Prediction,
        proposal: Proposal | None,
    ) -> None:
        """All that the command did not have to wait for."""
        pipeline = self._pipeline
        self._monitor.review(now, estimate, ground)
        pipeline.recovery.retune(pipeline.airframe, gentle=pipeline.gentle)
        if proposal is not None:
            pipeline.watch(state, self._sampler.reference)
            self._log_proposal(now, proposal)
        elif (target := pipeline.recovery.target) is not None:
            still, weight = np.zeros(3), self._rig.airframe.weight
            self._logger.reference(
                state.time, target.copy(), still, level_attitude(state), still, weight
            )

    def _log_proposal(self, now: float, proposal: Proposal) -> None:
        self._logger.signals(now, proposal.signals)
        if (solve := proposal.solve) is not None:
            self._logger.solve(now, solve)
            if solve.plan is not None and self._sampler.tick % _HORIZON_TICKS == 0:
                self._logger.horizon(now, solve.plan.position)

    def _announce(self, now: float, transition: Transition, was_on_mission: bool) -> None:
        ended = was_on_mission and not transition.mode.on_mission
        if ended and self.guard.abort_reason is None:
            self._logger.event(max(now, self._sampler.time), "mission", "end")
            return
        self._logger.event(now, "guard", transition.mode.value, transition.reason)
        if ended:
            self._supervisor.revoke(transition.reason)
            self._logger.event(now, "mission", "abandoned", transition.reason)

"""The control pipeline around the controller: prediction before it, recovery and limits after."""

import numpy as np

from flightstack.arrays import Array
from flightstack.config.rig import Rig
from flightstack.control.disturbance import DisturbanceObserver
from flightstack.control.prediction import Prediction, Predictor
from flightstack.control.recovery import Recovery
from flightstack.control.supervisor import Proposal
from flightstack.control.tracker import Tracker
from flightstack.estimation import Estimate
from flightstack.safety.guard import Mode
from flightstack.safety.land_detector import Contact, Ground
from flightstack.safety.limits import is_finite, within_limits
from flightstack.vehicle import Command

_PROBING_SHARE = 0.45  # of the hover thrust


class ControlPipeline:
    """Owns what is learnt in flight, and the memory of the commands that are on their way."""

    def __init__(self, rig: Rig, recovery: Recovery) -> None:
        self.recovery = recovery
        self._observer = DisturbanceObserver(rig.airframe)
        self._predictor = Predictor(rig.airframe, rig.control.delay)
        self._airframe, self._tracker = rig.airframe, Tracker(rig.airframe)
        self.delay = rig.control.delay  # s, from sending a command until it takes hold

    @property
    def thrust(self) -> float:
        """N that the motors should have been giving at the last estimate."""
        return self._predictor.thrust

    @property
    def support(self) -> float:
        """m/s² along body z that nothing explains, as when the floor pushes."""
        return self._observer.support

    def predict(self, estimate: Estimate, force: Array, time: float, ground: Ground) -> Prediction:
        """Learn from the newest estimate and specific force, and predict the state at `time`."""
        observer, predictor = self._observer, self._predictor
        predictor.observe(estimate, airborne=not ground.on_ground)
        observer.observe(estimate, force, predictor.thrust, learn=ground.in_free_air)
        return predictor.predict(estimate, time, observer.disturbance, resting=ground.resting)

    def command(
        self, mode: Mode, state: Prediction, proposal: Proposal | None, contact: Contact
    ) -> tuple[Command, str]:
        """The command, within the airframe's limits, and the name of its source."""
        if mode.follows_reference and proposal is not None and is_finite(proposal.command):
            command, source = proposal.command, proposal.source
        else:
            blind, source = mode is Mode.DESCENDING_BLIND, "geometric"
            command = self.recovery.steer(
                state, state.disturbance, descend=mode.descending, blind=blind
            )
            command = Command(command.thrust, self._tracker.without_bias(command.body_rates, state))
        if contact.probing:  # on the floor, any rate command would only tip it over
            thrust = _PROBING_SHARE * self._airframe.weight / state.disturbance.thrust_scale
            command = Command(min(command.thrust, thrust), np.zeros(3))
        return within_limits(command, self._airframe), source

    def sent(self, now: float, command: Command) -> None:
        self._predictor.sent(now, command)

"""The control pipeline around the controller: prediction before it, recovery and limits after."""

import math

from flightstack.config.control import CONTROL_PERIOD
from flightstack.config.rig import Rig
from flightstack.control.controller import Reference
from flightstack.control.fitness import MEASURED, OscillationWatch, unfit_for_aerobatics
from flightstack.control.learning import Exposure
from flightstack.control.prediction import Prediction, Predictor
from flightstack.control.recovery import Recovery
from flightstack.control.supervisor import Proposal
from flightstack.control.tracker import Tracker
from flightstack.estimation import Estimate
from flightstack.safety.guard import Mode
from flightstack.safety.land_detector import Ground
from flightstack.safety.limits import is_finite, within_limits
from flightstack.vehicle import BatterySample, Command

_DELAY_STEP = 0.001  # s, the least change that is adopted, up to 1 m/s
_ADOPTION_PERIOD = 0.25  # s
_RISING = 0.15  # m/s


class ControlPipeline:
    """Owns what is learnt in flight, and the memory of the commands that are on their way."""

    def __init__(self, rig: Rig, recovery: Recovery) -> None:
        self.recovery = recovery
        self.delay = rig.control.delay  # s, from sending a command until it takes hold
        self.airframe = rig.airframe  # with the motors' lag and the rate loop's gain as measured
        self.gentle = True  # until the delay is measured, and after an oscillation
        self._predictor = Predictor(rig.airframe, rig.control.delay)
        self._oscillation = OscillationWatch()
        self._airframe, self._tracker = rig.airframe, Tracker(rig.airframe)
        self._next_adoption, self._lifting = -math.inf, False
        self._estimate: Estimate | None = None
        self._reckoned = False  # that estimate is; on the tick that gives poses up, it is not yet

    @property
    def thrust(self) -> float:
        """N that the motors should have been giving at the last estimate."""
        return self._predictor.thrust

    @property
    def unfit_for_aerobatics(self) -> str | None:
        return self.oscillation or unfit_for_aerobatics(self._predictor.model, self._airframe)

    @property
    def oscillation(self) -> str | None:
        return self._oscillation.reason

    def predict(
        self,
        estimate: Estimate,
        time: float,
        ground: Ground,
        battery: BatterySample | None = None,
    ) -> Prediction:
        """The state at `time`, from the newest estimate."""
        self._predictor.observe(estimate, self._exposure(estimate, ground), battery)
        self._estimate, self._reckoned = estimate, ground.blind
        return self._predictor.predict(estimate, time, resting=ground.resting, gentle=self.gentle)

    def extrapolate(self, time: float) -> Prediction | None:
        """The state at `time`, from the last estimate that `predict` was given, if any."""
        return None if self._estimate is None else self._predictor.predict(self._estimate, time)

    def watch(self, state: Prediction, reference: Reference) -> None:
        """Look out for an oscillation about the reference."""
        self._oscillation.update(state, reference)

    def command(
        self, mode: Mode, state: Prediction, proposal: Proposal | None
    ) -> tuple[Command, str]:
        """The command, within the airframe's limits, and the name of its source."""
        if mode.follows_reference and proposal is not None and is_finite(proposal.command):
            command, source = proposal.command, proposal.source
        else:
            blind, source = self._reckoned and mode is not Mode.LANDING, "geometric"
            command = self.recovery.steer(
                state, state.disturbance, descend=mode.descending, blind=blind
            )
            command = Command(command.thrust, self._tracker.without_bias(command.body_rates, state))
        return within_limits(command, self._airframe), source

    def sent(self, now: float, command: Command) -> None:
        """Remember the command, and do the learning that it did not have to wait for."""
        self._predictor.sent(now, command)
        self._predictor.model.learn()
        if self._estimate is not None:
            self._adopt(self._estimate)

    def forget(self) -> None:
        """Drop all that has been learnt, since the poses that taught it were wrong."""
        self._predictor.model.forget()
        self.gentle, self._next_adoption = True, -math.inf

    def _adopt(self, estimate: Estimate) -> None:
        model = self._predictor.model
        self.gentle = model.delay_deviation > MEASURED or self.oscillation is not None
        # A new delay shifts the reference in time, which at speed is a jump in position.
        speed = math.hypot(*estimate.velocity.tolist())
        if abs(model.delay - self.delay) > min(_DELAY_STEP * max(speed, 1.0) ** 2, CONTROL_PERIOD):
            self.delay = model.delay
        if estimate.time >= self._next_adoption:
            self._next_adoption = estimate.time + _ADOPTION_PERIOD
            response = model.response
            x, y, z = response.gain
            loop = self._airframe.rate_loop.model_copy(update={"gain": (x, y, z)})
            measured = {"motor_lag": response.motor_lag, "rate_loop": loop}
            self.airframe = self._airframe.model_copy(update=measured)

    def _exposure(self, estimate: Estimate, ground: Ground) -> Exposure:
        if ground.on_ground:
            # An unbalanced vehicle tips once it is light on its legs, so learning starts then.
            light = self.thrust > self._airframe.weight or estimate.velocity[2] > _RISING
            self._lifting = (self._lifting or light) and not ground.landing
            return Exposure.LIFTING if self._lifting else Exposure.GROUND
        if ground.blind or (ground.landing and not ground.in_free_air):
            return Exposure.UNSURE
        return Exposure.FREE_AIR if ground.in_free_air else Exposure.CUSHION

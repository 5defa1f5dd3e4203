"""Carries the estimate forward through the commands that have been sent but not yet felt."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.control.commands import CommandHistory
from flightstack.control.disturbance import Disturbance
from flightstack.control.kernel import Kernel, Layout, function
from flightstack.control.learning import Exposure, ModelFilter
from flightstack.control.model import MOTION, UP, Model, Symbols, clip, mean
from flightstack.control.rollout import Rollout
from flightstack.control.supply import Supply
from flightstack.estimation import Estimate
from flightstack.lie.symbolic import Expression
from flightstack.vehicle import BatterySample, Command

_DERIVED = Layout(
    acceleration=3, rate_bias=3, disturbance=3, thrust_gain=1, full_force=1, hover_yield=1
)
_LIGHT_LOAD = 0.5  # of the weight; a smaller command is not scaled up for the curve any further


@dataclass(frozen=True, slots=True)
class Actuation:
    """The hidden part of the model, for the built-in controllers."""

    coefficients: Array  # see `COEFFICIENTS`
    rotors: Array  # speeds, 1 at hover
    integrator: Array  # rad/s², of the rate loop
    full_thrust: float  # N, the command that the vehicle will turn into full throttle


@dataclass(frozen=True, slots=True)
class Prediction:
    """The vehicle at the instant when the next command takes hold."""

    time: float
    position: Array  # m, world
    velocity: Array  # m/s, world
    acceleration: Array  # m/s², world
    rotation: Array  # body to world
    body_rates: Array  # rad/s, body
    spin: Array  # rad/s², body
    rate_bias: Array  # rad/s², body: what acts besides the rate loop's proportional term
    disturbance: Disturbance = field(default_factory=Disturbance)
    estimate: Estimate | None = None  # what it was predicted from
    gentle: bool = False  # the delay is in doubt, so high gains are unsafe
    actuation: Actuation | None = None


class Predictor:
    """Owns the commands that are on their way, and the model that is learnt from their effect."""

    def __init__(self, airframe: Airframe, delay: float) -> None:
        self._airframe, self._commands = airframe, CommandHistory()
        self.model = model = ModelFilter(airframe, delay, self._commands)
        self._supply, self._rollout = Supply(airframe), Rollout(model.coefficients, self._commands)
        self._rotors = model.motion[MOTION["rotors"]]
        self._ahead, self._derived = np.zeros(MOTION.size + 9), np.zeros(_DERIVED.size)
        self._hover_yield = 1.0
        motion, rotation = self._ahead[: MOTION.size], self._ahead[MOTION.size :]
        as_stated = model.coefficients.copy()
        self._derive = Kernel(
            derived_quantities, [motion, rotation, model.coefficients, as_stated], [self._derived]
        )

    @property
    def thrust(self) -> float:
        """N that the motors should have been giving at the last observation.

        It follows the learnt curve, but in a hover it equals the command.
        """
        load = float(self._rotors.dot(self._rotors)) / 4.0
        return load * self._airframe.weight / self._hover_yield

    def sent(self, now: float, command: Command) -> None:
        throttle = self._airframe.throttle(float(command.thrust), self._supply.voltage)
        self._commands.add(now, throttle, command.body_rates)

    def observe(
        self, estimate: Estimate, exposure: Exposure, battery: BatterySample | None = None
    ) -> None:
        """Bring the model up to this estimate, and learn from it."""
        self.model.observe(estimate, exposure)
        supply, coefficients = self._supply, self.model.coefficients
        if battery is not None and supply.is_new(battery):
            supply.observe(battery, float(np.mean(self._rotors**3)))
            coefficients[COEFFICIENTS["open_voltage"]] = supply.open_voltage
            coefficients[COEFFICIENTS["sag"]] = supply.sag

    def predict(
        self, estimate: Estimate, time: float, *, resting: bool = False, gentle: bool = False
    ) -> Prediction:
        """The state at `time`, from the estimate that was observed last."""
        airframe, model = self._airframe, self.model
        self._ahead[:] = self._rollout.run(model.motion, estimate.rotation, estimate.time, time)
        self._derive.run()
        ahead = self._ahead.copy()
        motion, derived = MOTION.split(ahead), _DERIVED.split(self._derived.copy())
        if resting and motion.velocity[2] < estimate.velocity[2]:  # the floor holds it up
            motion.position[:], motion.velocity[:] = estimate.position, estimate.velocity
            derived.acceleration[:] = 0.0
        full_thrust, self._hover_yield = self._supply.full_thrust, derived.hover_yield.item()
        scale = derived.thrust_gain[0] * derived.full_force[0] * airframe.mass / full_thrust
        return Prediction(
            time,
            motion.position,
            motion.velocity,
            derived.acceleration,
            ahead[MOTION.size :].reshape(3, 3),
            motion.body_rates,
            motion.spin,
            derived.rate_bias,
            Disturbance(float(scale), derived.disturbance),
            estimate,
            gentle,
            Actuation(model.coefficients.copy(), motion.rotors, motion.integrator, full_thrust),
        )


def derived_quantities() -> ca.Function:
    symbols, as_stated = Symbols(), ca.SX.sym("stated", COEFFICIENTS.size)
    model, motion, rotation = symbols.model, symbols.motion, symbols.rotation
    load = mean(motion.rotors**2)
    push, twist = model.air(rotation, motion.velocity, motion.body_rates, load)
    stated_push, _ = Model(as_stated).air(rotation, motion.velocity, motion.body_rates, load)
    # What the rate loop gets of what it asks for: less on a tired battery, and at low throttle.
    full_force, curvature = model.full_force(motion.rotors), model.terms.curvature
    slope = 1 - curvature + 2 * curvature * model.throttle(load / full_force)
    effect = ca.fmax(model.authority * full_force * slope / model.terms.spin_per_throttle, 0.3)

    def curve_yield(load: Expression) -> Expression:
        """The force that a command gives by the learnt curve, over that by the file's."""
        share = clip(load, _LIGHT_LOAD, full_force) / full_force
        return share / model.stated_share(model.throttle(share))

    derived = _DERIVED.stack(
        acceleration=rotation[:, 2] * load * model.thrust_gain(load) + push - GRAVITY * UP,
        rate_bias=motion.integrator + (twist + model.gyroscopic(motion.body_rates)) / effect,
        disturbance=push - stated_push,
        thrust_gain=model.thrust_gain(load) * curve_yield(load),
        full_force=full_force,
        hover_yield=curve_yield(1 / model.terms.thrust_scale),
    )
    return function([*symbols.arguments, as_stated], [derived])

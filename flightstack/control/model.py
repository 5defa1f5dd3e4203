"""The controller's model of the vehicle, from the rate loop to the air, as CasADi expressions.

Learning, prediction and the MPC all build on these equations. The simulator shares none of them.
"""

from types import SimpleNamespace

import casadi as ca

from flightstack.config.airframe import GRAVITY
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.control.kernel import Layout
from flightstack.lie import symbolic
from flightstack.lie.manifold import as_matrix
from flightstack.lie.symbolic import Expression

MOTION = Layout(
    position=3,  # m, world
    turn=3,  # rad, the integral of the body rates since it was last cleared
    velocity=3,  # m/s, world
    body_rates=3,  # rad/s
    spin=3,  # rad/s², as the rate loop's filter gives it
    integrator=3,  # rad/s², of the rate loop
    rotors=4,  # speeds, 1 at hover: front-right, rear-right, rear-left, front-left
)
MIXING = ca.DM([[-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]]).T  # of roll, pitch and yaw
UP = ca.DM([0, 0, 1])

# The rate loop and the mixer are PX4's.
_INTEGRATOR_FADE = 6.98  # rad/s of error, at which it stops integrating
_INTEGRATOR_LIMITS = ca.DM([0.21, 0.21, 0.3])  # of the throttle
_DERIVATIVE_LAG = 0.0053  # s
_YAW_HEADROOM = 0.15  # of the throttle, given up for yaw at full thrust
IDLE = 1e-3  # of a rotor's hover force; gives the square root a slope at zero throttle


def clip(value: Expression, lower: Expression, upper: Expression) -> Expression:
    return ca.fmin(ca.fmax(value, lower), upper)


def mean(values: Expression) -> Expression:
    return ca.sum1(values) / values.numel()


class Model:
    """The equations, for one symbolic vector of `COEFFICIENTS`. Rotors come as their speeds."""

    def __init__(self, coefficients: Expression) -> None:
        self.terms = terms = COEFFICIENTS.split(coefficients)
        self.lag = ca.exp(terms.log_lag)
        self.authority = ca.exp(terms.log_effect) * terms.authority

    def full_force(self, rotors: Expression) -> Expression:
        """A motor's force at full throttle, in hover forces, while the battery feeds `rotors`."""
        terms = self.terms
        voltage = terms.open_voltage - terms.sag * mean(rotors**3)
        return terms.load_max * ca.fmax(voltage, 0.5) ** terms.voltage_exponent

    def force_share(self, throttle: Expression) -> Expression:
        return throttle * (1 - self.terms.curvature + self.terms.curvature * throttle)

    def stated_share(self, throttle: Expression) -> Expression:
        """The command for this throttle, as a share of full thrust."""
        curvature = self.terms.stated_curvature
        return throttle * (1 - curvature + curvature * throttle)

    def throttle(self, force_share: Expression) -> Expression:
        linear = 1 - self.terms.curvature
        root = ca.sqrt(linear**2 + 4 * self.terms.curvature * force_share + 1e-12)
        return 2 * force_share / (linear + root)

    def thrust_gain(self, load: Expression) -> Expression:
        """m/s² along body z for each unit of `load`, the mean of the rotors' squared speeds."""
        terms = self.terms
        return GRAVITY * (terms.thrust_scale + terms.thrust_bend * (load - 1) / terms.load_max)

    def air(
        self, rotation: Expression, velocity: Expression, rates: Expression, load: Expression
    ) -> tuple[Expression, Expression]:
        """All but gravity and what the motors intend: m/s² in the world, rad/s² in the body."""
        terms, speed = self.terms, ca.sqrt(load + IDLE)
        airspeed = rotation.T @ (velocity - ca.vertcat(terms.wind, 0))
        drag = speed * terms.rotor_drag + ca.sqrt(ca.sumsqr(airspeed) + 1e-6) * terms.frame_drag
        aside = GRAVITY * load * terms.thrust_tilt
        force = ca.vertcat(aside, terms.lift * ca.sumsqr(airspeed[:2])) - drag * airspeed
        flapping = ca.vertcat(terms.flapping[0] * airspeed[1], -terms.flapping[1] * airspeed[0], 0)
        torque = speed * (flapping - terms.damping * rates) + load * terms.imbalance
        return rotation @ force + terms.force, torque + terms.torque

    def gyroscopic(self, rates: Expression) -> Expression:
        """rad/s², of Euler's equations."""
        return self.terms.coupling * rates[[1, 2, 0]] * rates[[2, 0, 1]]

    def motor_spin(self, forces: Expression, speeding: Expression) -> Expression:
        """rad/s², from the rotors' squared speeds and their speeds' rates of change."""
        reaction = 2 * self.terms.yaw_lead * ca.dot(MIXING[:, 2], speeding)
        return self.authority * (MIXING.T @ forces + UP * reaction) / 4

    def rate_error(
        self, target: Expression, motion: SimpleNamespace, span: Expression
    ) -> Expression:
        """What the rate loop sees, on average over the next `span` seconds."""
        return target - motion.body_rates - (span / 2 - self.terms.gyro_delay) * motion.spin

    def step(
        self, state: Expression, rotation: Expression, command: Expression, span: Expression
    ) -> tuple[Expression, Expression]:
        """`MOTION` and the rotation after a few milliseconds of one throttle and body rates."""
        motion, terms = MOTION.split(state), self.terms
        error = self.rate_error(command[1:], motion, span)
        wanted = terms.gain * error + motion.integrator - terms.derivative_gain * motion.spin
        throttles = _mix(command[0], wanted / terms.spin_per_throttle)
        shortfall = wanted / terms.spin_per_throttle - MIXING.T @ throttles / 4
        fade = ca.fmax(1 - (error / _INTEGRATOR_FADE) ** 2, 0) * (shortfall * error < 1e-6)
        limit = _INTEGRATOR_LIMITS * terms.spin_per_throttle
        integrator = motion.integrator + span * fade * terms.integral_gain * error

        target = ca.sqrt(self.full_force(motion.rotors) * self.force_share(throttles) + IDLE)
        speeding = (target - motion.rotors) * (1 - ca.exp(-span / self.lag)) / span
        forces = (target - self.lag * speeding) ** 2  # at the mean speed over the step

        rates = motion.body_rates + span / 2 * motion.spin
        midway, load = rotation @ small_turn(span / 2 * rates), mean(forces)
        push, twist = self.air(midway, motion.velocity, rates, load)
        acceleration = midway[:, 2] * load * self.thrust_gain(load) + push - GRAVITY * UP
        spin = self.motor_spin(forces, speeding) + self.gyroscopic(rates) + twist
        follow = 1 - ca.exp(-span / (_DERIVATIVE_LAG + terms.gyro_delay))
        after = MOTION.stack(
            position=motion.position + span * (motion.velocity + span / 2 * acceleration),
            velocity=motion.velocity + span * acceleration,
            turn=motion.turn + span * (motion.body_rates + span / 2 * spin),
            body_rates=motion.body_rates + span * spin,
            spin=motion.spin + follow * (spin - motion.spin),
            integrator=clip(integrator, -limit, limit),
            rotors=motion.rotors + span * speeding,
        )
        return after, rotation @ small_turn(span * (motion.body_rates + span / 2 * spin))


class Symbols:
    """The arguments of a kernel that works on the vehicle's motion, and the model in them."""

    def __init__(self) -> None:
        self.state = ca.SX.sym("state", MOTION.size)
        self.flat_rotation = ca.SX.sym("rotation", 9)
        self.coefficients = ca.SX.sym("coefficients", COEFFICIENTS.size)
        self.arguments = [self.state, self.flat_rotation, self.coefficients]
        self.motion, self.rotation = MOTION.split(self.state), as_matrix(self.flat_rotation)
        self.model = Model(self.coefficients)


def small_turn(vector: Expression) -> Expression:
    """The exponential to fourth order, by Cayley's map, which is a rotation at any size."""
    half = vector * (0.5 + ca.sumsqr(vector) / 24)
    cross = symbolic.hat(half)
    return ca.SX.eye(3) + (cross + cross @ cross) * (2 / (1 + ca.sumsqr(half)))


def _mix(throttle: Expression, torques: Expression) -> Expression:
    """Air mode: the collective gives way to roll and pitch, and yaw gets what is left."""
    roll, pitch, yaw = ca.vertsplit(torques)
    first, second = ca.fabs(roll + pitch), ca.fabs(roll - pitch)  # on the two diagonals
    reach = ca.fmin(ca.fmax(first, second), 0.5)
    collective = clip(throttle, reach, 1 - reach)
    above = 1 + _YAW_HEADROOM - collective
    least = -ca.fmax(ca.fmin(collective - second, above - first), 0)
    most = ca.fmax(ca.fmin(collective - first, above - second), 0)
    yaw = clip(yaw, least, most)
    motors = collective + MIXING @ ca.vertcat(roll, pitch, yaw)
    given_up = clip(ca.mmax(motors) - 1, 0, ca.fmax(ca.mmin(motors), 0))
    return clip(motors - given_up, 0, 1)

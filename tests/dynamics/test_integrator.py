"""The solver's trajectories against physics, and its derivatives against finite differences."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from flightstack.dynamics import Weights
from flightstack.dynamics.model import Variant, tracking_problem
from flightstack.lie import so3
from flightstack.lie.manifold import Product, Vectors
from flightstack.solver import Options

GROUPS = ["SO3xR3", "SE3"]
TIGHT = Options(tolerance=1e-11)
INPUTS_ONLY = Weights(0.0, 0.0, 0.0, 0.0, 1.0)  # so the solution applies the reference's inputs
TILTED = so3.exp([0.3, -0.5, 0.2])
FULL_INERTIA = TILTED @ np.diag([2.5e-4, 3.3e-4, 4.9e-4]) @ TILTED.T


def world_velocity(motion, group):
    return np.matvec(motion.rotation, motion.velocity) if group == "SE3" else motion.velocity


@pytest.mark.parametrize("group", GROUPS)
def test_momentum_is_conserved_across_unequal_steps(task, group):
    steps = np.random.default_rng(0).choice([0.01, 0.02, 0.05], 30)
    free = task.fully_actuated(FULL_INERTIA, gravity=0.0)
    free = free.but(steps=tuple(steps), weights=INPUTS_ONLY, rates=(3.0, -4.0, 2.0))
    result = free.solve(None, TIGHT, group=group)
    motion = result.trajectory
    assert result.converged
    assert np.abs(motion.inputs).max() < 1e-9

    nonstandard = 0.5 * np.trace(FULL_INERTIA) * np.eye(3) - FULL_INERTIA
    in_body = [2.0 * so3.vee(turn @ nonstandard) for turn in motion.rotation_step] / steps[:, None]
    momentum = np.matvec(motion.rotation, in_body)
    assert np.ptp(in_body, axis=0).max() > 0.3 * np.linalg.norm(momentum[0])  # it does tumble
    assert np.ptp(momentum, axis=0).max() < 1e-7 * np.linalg.norm(momentum[0])
    assert np.ptp(world_velocity(motion, group), axis=0).max() < 1e-9


@pytest.mark.parametrize("group", GROUPS)
def test_a_driven_quadrotor_follows_newton_and_euler(task, group):
    steps = np.linspace(0.001, 0.003, 151)
    times, forces, wind = (
        steps.cumsum() - steps,
        [0.52, 0.55, 0.5, 0.51],
        np.array([1.0, -2.0, 0.5]),
    )
    task = task.but(steps=tuple(steps), weights=INPUTS_ONLY, rates=(2.0, -1.0, 3.0))
    reference, body = task.reference, task.body
    reference.inputs[:] = forces
    result = task.solver(group=group).solve(task.start, reference, None, TIGHT, wind)
    assert result.converged

    torque, force = np.split(body.wrench @ forces, 2)

    def derivative(_, state):
        rotation, (_, rates, velocity) = state[:9].reshape(3, 3), state[9:].reshape(3, 3)
        spin = np.linalg.solve(body.inertia, torque - np.cross(rates, body.inertia @ rates))
        acceleration = rotation @ force / body.mass + wind - [0.0, 0.0, body.gravity]
        return np.concatenate([rotation @ so3.hat(rates), velocity, spin, acceleration], axis=None)

    velocity = world_velocity(result.trajectory, group)[0]
    state = np.concatenate([task.start.rotation, task.position, task.rates, velocity], axis=None)
    state[12:] -= 0.5 * steps[0] * derivative(0.0, state)[12:]  # F and v lead by half a step
    end = solve_ivp(derivative, (0.0, times[-1]), state, rtol=1e-10, atol=1e-12).y[:, -1]
    assert so3.angle_between(result.trajectory.rotation[-1], end[:9].reshape(3, 3)) < 1e-4
    assert result.trajectory.position[-1] == pytest.approx(end[9:12], abs=1e-4)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("actuated", [False, True])
def test_the_kernels_derivatives_match_finite_differences(task, group, actuated):
    body = (task.fully_actuated(FULL_INERTIA) if actuated else task).body
    count, random = body.input_count, np.random.default_rng(1)
    problem = tracking_problem(Variant(group, count, actuated, full_weights=actuated), 1, 1)
    model, solver = problem.transcription().model, problem.solver(1, "interpreted")
    for name, value in vars(body).items():
        solver.parameters[name] = value
    manifold = Product([model.manifold, Vectors(count), model.manifold])
    point, chart, multipliers = model.point, model.chart(), random.normal(size=12)
    multipliers[6:9] *= 0.1  # their equations are the largest, and set the differences' rounding
    rest = model.cost + sum(ca.sum1(limit.values) for limit in model.limits)
    linear, unmixing, weighted, bend, twist = model.defect_model(chart, ca.SX(multipliers))
    change = ca.solve(unmixing, linear)
    known = ca.dot(change, 0.5 * bend @ change + twist @ chart.tangent[-12:])
    local = chart.model(rest) + weighted + known
    shapes = ca.vertcat(*(limit.next_shape for limit in model.limits))
    given = [point, model.parameters, model.next_parameters, model.constants, shapes]
    derivatives = ca.Function("derivatives", given, [chart.gradient(local), chart.hessian(local)])
    moved = manifold.retract(point, chart.tangent)
    exact = ca.substitute(rest + ca.dot(multipliers, model.defect), point, moved)
    along = ca.Function("along", [chart.tangent, *given], [exact])

    def state(rotation, turn):
        return np.concatenate([rotation, random.normal(size=3), turn, random.normal(size=3)], None)

    for angle in (0.0, 1e-7, 0.05, 1.5, np.pi - 0.01):
        # The attitude error, the rotation step and the kinematic defect all have this angle.
        first, second, third = (so3.exp(angle * axis) for axis in so3.exp(random.normal(size=3)))
        before, after = state(first, second), state(first @ second @ third, first)
        solver.data.parameters[:] = random.uniform(0.5, 1.0, solver.data.parameters.shape)
        solver.parameters["reference.rotation"] = first @ second
        parameters = solver.data.parameters[:, : model.parameters.numel()]
        at = np.concatenate([before, 1e-3 * random.normal(size=count), after])
        numbers = at, *parameters, solver.data.constants, random.normal(size=shapes.numel())
        gradient, hessian = (np.array(each) for each in derivatives(*numbers))
        for direction in random.normal(size=(8, manifold.dimension)):
            back, middle, on = (float(along(t * direction, *numbers)) for t in (-1e-4, 0.0, 1e-4))
            slope, curvature = (on - back) / 2e-4, (on - 2.0 * middle + back) / 1e-8
            assert direction @ gradient.ravel() == pytest.approx(slope, rel=1e-6, abs=1e-5)
            assert direction @ hessian @ direction == pytest.approx(curvature, rel=1e-5, abs=1e-4)

"""An MPC with a cost of its own, which keeps a forward camera on a point while it flies.

flightstack fly figure_eight --controller camera_mpc.py:CameraMpc
"""

import casadi as ca
import numpy as np

from flightstack.lie.symbolic import exp
from flightstack.solver import Options, StageProblem
from flightstack.vehicle import Command

SUBJECT = np.array([3.0, 3.0, 1.0])  # m, world
STEPS, STRIDE = 15, 4  # the horizon, and the reference's rows in each of its steps
OPTIONS = Options(tolerance=1e-3, max_iterations=15, initial_barrier=1e-2)


class CameraMpc:
    def __init__(self, rig):
        airframe, step, problem = rig.airframe, 0.01 * STRIDE, StageProblem()
        position, velocity = problem.state("position", 3), problem.state("velocity", 3)
        rotation, rates = problem.rotation("rotation"), problem.state("rates", 3)
        load = problem.input("load", 1, 9.81, 1.0, 0.9 * airframe.thrust_max / airframe.mass)
        wanted = problem.input("wanted", 3, 0.0, [-6.0, -6.0, -2.5], [6.0, 6.0, 2.5])
        path = problem.parameter("path", np.zeros(6))
        outside = problem.constant("outside", np.zeros(3))

        drag = rotation @ (np.array(airframe.drag) / airframe.mass * (rotation.T @ velocity))
        acceleration = load * rotation[:, 2] - drag + outside
        response = 1.0 - np.exp(-step * np.array(airframe.rate_loop.gain))
        problem.dynamics(position, position + step * (velocity + 0.5 * step * acceleration))
        problem.dynamics(velocity, velocity + step * acceleration)
        problem.dynamics(rotation, rotation @ exp(step * rates))
        problem.dynamics(rates, rates + response * (wanted - rates))

        sight = rotation.T @ (SUBJECT - position)
        problem.minimise(8.0 * (1.0 - sight[0] / ca.norm_2(sight[:2])))  # its bearing, squared
        problem.minimise(100 * ca.sumsqr(position - path[:3]) + 5 * ca.sumsqr(velocity - path[3:]))
        problem.minimise(0.01 * (load - 9.81) ** 2 + 0.1 * ca.sumsqr(wanted))
        self.solver, self.mass, self.solution = problem.solver(STEPS), airframe.mass, None

    def command(self, state, reference):
        path = np.hstack([reference.position, reference.velocity])
        self.solver.parameters["path"] = path[::STRIDE][: STEPS + 1]
        self.solver.parameters["outside"] = state.disturbance.acceleration - [0.0, 0.0, 9.81]
        start = {name: getattr(state, name) for name in ("position", "velocity", "rotation")}
        self.solution = self.solver.solve(
            start | {"rates": state.body_rates}, self.solution, OPTIONS
        )
        forward, left, _ = state.rotation.T @ (SUBJECT - state.position)
        self.signals = {
            "bearing": np.arctan2(left, forward),
            "iterations": self.solution.iterations,
        }
        thrust = self.mass * self.solution["load"][0, 0] / state.disturbance.thrust_scale
        return Command(thrust, self.solution["wanted"][0])

"""Fits the reference to the vehicle as it has been learnt, and puts it on the MPC's grid.

A plan knows only the airframe file. In other air the same path needs another attitude and other
forces, and a cost that pulled towards the plan's would pull the vehicle off the path.
"""

from collections.abc import Mapping
from types import SimpleNamespace

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control import horizon
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.control.kernel import Kernel, flat, function
from flightstack.control.model import IDLE, MIXING, UP, Model, clip, mean, small_turn
from flightstack.control.mpc_problem import TARGET
from flightstack.lie.manifold import as_matrix
from flightstack.lie.symbolic import Expression
from flightstack.reference.samples import Samples

_SAMPLED = {"position": 3, "velocity": 3, "rotation": 9, "body_rates": 3, "motor_forces": 4}
_EXPECTED = {"rotation": 9, "velocity": 3, "body_rates": 3, "rotors": 4}
_STEERING_LOAD = 0.7 * GRAVITY  # m/s² of thrust, below which tilting it is less and less use
_NODES = len(horizon.ROWS)


class Targets:
    """It reads `coefficients` in place. What it returns and shows is valid until the next `fit`."""

    def __init__(self, airframe: Airframe, coefficients: Array) -> None:
        self._rows = rows = np.zeros((_NODES, TARGET.size))
        self.top_speed = rows[:, TARGET["top_speed"]]
        self.thrust_gain = rows[:, TARGET["thrust_gain"].start]
        self._expected = {name: _rows(_NODES, size) for name, size in _EXPECTED.items()}
        self._window = {name: _rows(horizon.WINDOW, size) for name, size in _SAMPLED.items()}
        self._numbers = np.array([airframe.weight / 4.0, 1.0])
        inputs = [*self._window.values(), *self._expected.values(), coefficients, self._numbers]
        self._kernel = Kernel(fitted_targets, inputs, [rows])

    def fit(self, window: Samples, expected: Mapping[str, Array], *, planned: bool) -> Array:
        """A `TARGET` for each node, with the air as it acts on the `expected` motion.

        Unless it is `planned`, the window's attitude and thrust need not match its path.
        """
        for name, rows in self._window.items():
            rows[:] = getattr(window, name)[: horizon.WINDOW]
        for name, rows in self._expected.items():
            rows[:] = expected[name]
        self._numbers[1] = planned
        self._kernel.run()
        return self._rows


def _rows(count: int, size: int) -> Array:
    return np.zeros((count, 3, 3) if size == 9 else (count, size))


def fitted_targets() -> ca.Function:
    window = {name: ca.SX.sym(name, size, horizon.WINDOW) for name, size in _SAMPLED.items()}
    expected = {name: ca.SX.sym(name, size, _NODES) for name, size in _EXPECTED.items()}
    coefficients, numbers = ca.SX.sym("coefficients", COEFFICIENTS.size), ca.SX.sym("numbers", 2)
    hover_force, planned = ca.vertsplit(numbers)

    rows = horizon.ROWS.tolist()
    before, after = [max(row - 1, 0) for row in rows], [row + 1 for row in rows]
    change = window["velocity"][:, after] - window["velocity"][:, before]
    acceleration = change @ ca.diag(1.0 / (CONTROL_PERIOD * np.subtract(after, before)))
    forces = window["motor_forces"] / hover_force
    nodes = _fit_node().map(_NODES)(
        window["rotation"][:, rows],
        window["body_rates"][:, rows],
        acceleration,
        forces[:, rows],
        forces @ ca.sparsify(ca.DM(horizon.around_nodes().T)),
        *expected.values(),
        coefficients,
        planned,
    )
    lag, targets = Model(coefficients).lag, []
    fitted = [
        SimpleNamespace(**dict(zip(_FITTED, columns, strict=True)))
        for columns in zip(*map(ca.horzsplit, nodes), strict=True)
    ]
    steps = [*horizon.STEPS.tolist(), horizon.STEPS[-1].item()]
    for row, step, node, then in zip(rows, steps, fitted, [*fitted[1:], fitted[-1]], strict=True):
        decay = ca.exp(-step / lag)
        speeds = then.rotors + (then.rotors - node.rotors) * decay / (1 - decay)
        targets.append(
            TARGET.stack(
                position=window["position"][:, row],
                velocity=window["velocity"][:, row],
                rotation=node.rotation,
                body_rates=node.body_rates,
                speeds=clip(speeds, 0, node.top_speed),
                push=(node.push + then.push) / 2,
                twist=(node.twist + then.twist) / 2,
                thrust_gain=(node.thrust_gain + then.thrust_gain) / 2,
                step=step,
                decay=decay,
                mean_decay=lag / step * (1 - decay),
                top_speed=node.top_speed,
            )
        )
    inputs = [*window.values(), *expected.values(), coefficients, numbers]
    return function(inputs, [ca.horzcat(*targets)])


_FITTED = ("rotation", "body_rates", "rotors", "push", "twist", "thrust_gain", "top_speed")


def _fit_node() -> ca.Function:
    """From one node's reference and expected motion to what `_FITTED` names."""
    sizes = [9, 3, 3, 4, 4, *_EXPECTED.values(), COEFFICIENTS.size, 1]
    inputs = [ca.SX.sym("input", size) for size in sizes]
    entries, rates, acceleration, forces, mean_forces, *expected, coefficients, planned = inputs
    model, rotation, rotors = Model(coefficients), as_matrix(entries), expected[3]
    load = mean(rotors**2)
    push, twist = model.air(as_matrix(expected[0]), expected[1], expected[2], load)

    planned_push = acceleration + GRAVITY * (UP - rotation[:, 2] * mean(forces))
    wanted = rotation.T @ (planned * planned_push - push) + GRAVITY * mean(mean_forces) * UP
    turn = _tilt_towards(wanted)
    thrust = ca.dot(turn[:, 2], wanted) / model.thrust_gain(load)
    spin = model.terms.authority * (MIXING.T @ mean_forces) / 4 - twist
    needed = ca.sqrt(ca.fmax(thrust + MIXING @ (spin / model.authority), IDLE))
    outputs = [
        flat(rotation @ turn),
        turn.T @ rates,
        needed,
        push,
        twist,
        model.thrust_gain(load),
        ca.sqrt(model.full_force(rotors)),
    ]
    return function(inputs, outputs)


def _tilt_towards(force: Expression) -> Expression:
    along = ca.fmax(force[2], 0)
    slope = force[:2] * along / ca.fmax(along, _STEERING_LOAD) ** 2
    angle = slope / ca.sqrt(1 + ca.sumsqr(slope) / 1.5)  # nearly the arctangent
    return small_turn(ca.vertcat(-angle[1], angle[0], 0))

"""The command under which the autopilot asks its motors for given speeds."""

import casadi as ca
import numpy as np

from flightstack.arrays import Array
from flightstack.config.control import CONTROL_PERIOD
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.control.kernel import Kernel, function
from flightstack.control.model import IDLE, MIXING, Model, mean
from flightstack.control.prediction import Actuation
from flightstack.vehicle import Command


class Inversion:
    """Of the thrust curve, the mixer and the rate loop, on average over one control period."""

    def __init__(self, coefficients: Array) -> None:
        self._speeds, self._rotors, self._result = np.zeros((3, 4))
        self._rates, self._spin, self._integrator = np.zeros((2, 3)), np.zeros(3), np.zeros(3)
        inputs = [self._speeds, self._rotors, self._rates, self._spin, self._integrator]
        self._kernel = Kernel(inverse_command, [*inputs, coefficients], [self._result])

    def command(self, speeds: Array, rates: Array, spin: Array, actuation: Actuation) -> Command:
        """`rates` are the body's at the start and the end of the period, `spin` at its start."""
        self._speeds[:], self._rates[:], self._spin[:] = speeds, rates, spin
        self._rotors[:], self._integrator[:] = actuation.rotors, actuation.integrator
        self._kernel.run()
        return Command(self._result.item(0) * actuation.full_thrust, self._result[1:].copy())


def inverse_command() -> ca.Function:
    sizes = (4, 4, 6, 3, 3, COEFFICIENTS.size)
    inputs = speeds, rotors, rates, spin, integrator, coefficients = [
        ca.SX.sym("input", size) for size in sizes
    ]
    model = Model(coefficients)
    terms, before, after = model.terms, rates[:3], rates[3:]
    throttles = model.throttle(ca.fmax(speeds**2 - IDLE, 0) / model.full_force(rotors))
    wanted = terms.spin_per_throttle * (MIXING.T @ throttles) / 4
    mean_spin = (after - before) / CONTROL_PERIOD
    filtered_spin = (spin + mean_spin) / 2
    seen = (before + after) / 2 - terms.gyro_delay * mean_spin
    error = (wanted - integrator + terms.derivative_gain * filtered_spin) / terms.gain
    return function(inputs, [ca.vertcat(model.stated_share(mean(throttles)), seen + error)])

import numpy as np
import pytest

import flightstack
from flightstack.control import kernel
from flightstack.control.coefficients import stated
from flightstack.control.commands import CommandHistory
from flightstack.control.inversion import Inversion
from flightstack.control.model import MOTION
from flightstack.control.prediction import Actuation
from flightstack.control.rollout import Rollout
from flightstack.control.supply import Supply
from flightstack.solver.cache import CompilerError
from flightstack.vehicle import BatterySample

HOVERING = MOTION.join(rotors=1.0)


def after(airframe, thrust, rates, seconds, delay=0.0):
    commands = CommandHistory()
    commands.add(-1.0, airframe.throttle(airframe.weight), np.zeros(3))
    commands.add(0.0, airframe.throttle(thrust), np.array(rates, dtype=float))
    rollout = Rollout(stated(airframe, delay), commands)
    return MOTION.split(rollout.run(HOVERING, np.eye(3), 0.0, seconds).copy())


def test_a_command_acts_only_after_the_delay_and_then_with_its_sign():
    airframe = flightstack.load_airframe("default")
    assert after(airframe, 3.0, (2, -1, 0.5), 0.049, 0.05).body_rates == pytest.approx(0, abs=1e-9)
    later = after(airframe, 3.0, (2, -1, 0.5), 0.4, 0.05)
    assert later.body_rates == pytest.approx((2, -1, 0.5), rel=0.2)
    assert np.sign(later.velocity).tolist() == [-1, -1, 1]


@pytest.mark.parametrize("name", ["crazyflie", "racer", "x500"])
def test_the_inverse_command_brings_the_rotors_to_the_speeds(name):
    airframe = flightstack.load_rig(
        None, {"airframe": name, "airframe.thrust_curve.curvature": 0.4}
    ).airframe
    coefficients, speeds = stated(airframe, 0.0), np.array([1.0, 1.1, 1.15, 1.05])
    actuation, rates = (
        Actuation(coefficients, np.ones(4), np.zeros(3), airframe.thrust_max),
        np.zeros((2, 3)),
    )
    for _ in range(3):  # the rates at the end of the period, which the MPC would know
        command = Inversion(coefficients).command(speeds, rates, np.zeros(3), actuation)
        motion = after(airframe, command.thrust, command.body_rates, 0.01)
        rates[1] = motion.body_rates
    share = -np.expm1(-0.01 / airframe.motor_lag)
    assert (motion.rotors - 1.0) / share == pytest.approx(speeds - 1.0, abs=0.01)


def test_without_a_compiler_the_kernels_give_the_same(monkeypatch):
    def refuse(*_):
        raise CompilerError("none")

    airframe = flightstack.load_airframe("racer")
    compiled = after(airframe, 20.0, (9, -4, 2), 0.2)
    monkeypatch.setattr(kernel, "load_generated", refuse)
    monkeypatch.setattr(kernel, "prepared", kernel.prepared.__wrapped__)
    assert after(airframe, 20.0, (9, -4, 2), 0.2).velocity == pytest.approx(compiled.velocity)


@pytest.mark.parametrize("sag", [0.0, 0.04])
def test_the_sag_is_learnt_from_the_reports_and_a_wild_one_is_ignored(sag):
    supply = Supply(flightstack.load_airframe("default"))
    for index, power in enumerate([0.0] * 3 + [1.0] * 10):
        supply.observe(BatterySample(0.1 * index, 11.4 * (1.05 - sag * power)), power)
    supply.observe(BatterySample(1.5, 0.0), 1.0)
    assert (supply.open_voltage, supply.sag) == pytest.approx((1.05, sag), abs=0.003)

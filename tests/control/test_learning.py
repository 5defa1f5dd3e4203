"""What is learnt and predicted in flight, against the simulator's own physics."""

from types import SimpleNamespace

import numpy as np
import pytest

import flightstack
from flightstack.analysis.summary import summarize
from flightstack.control import coefficients
from flightstack.control.coefficients import COEFFICIENTS
from flightstack.flight.pipeline import ControlPipeline
from flightstack.sim.world import World


@pytest.fixture
def fly(monkeypatch, tmp_path):
    states, predict = [], ControlPipeline.predict

    def spy(*arguments, **options):
        states.append(predict(*arguments, **options))
        return states[-1]

    def fly(mission, overrides):
        rig = flightstack.load_rig(None, overrides)
        result = flightstack.fly(mission, rig, log=tmp_path / "flight.mcap")
        return SimpleNamespace(
            outcome=result.outcome,
            reason=result.reason,
            log=flightstack.read_log(result.log),
            summary=summarize(result.log),
            states=states,
            learnt=COEFFICIENTS.split(states[-1].actuation.coefficients),
        )

    monkeypatch.setattr(ControlPipeline, "predict", spy)
    return fly


def test_the_prediction_meets_pybullet_through_a_flip_with_50_ms_of_delay(fly):
    flight = fly("flip", {"sim.command_delay": 0.05, "control.delay": 0.05})
    airborne, truth = [s for s in flight.states if s.position[2] > 0.5], flight.log["/truth"]
    times = [each.time for each in airborne]
    # Without prediction the errors would be 9 cm, 0.7 m/s and 8 rad/s.
    for field, tolerance in (("position", 0.005), ("velocity", 0.05), ("body_rates", 0.6)):
        actual = np.column_stack([np.interp(times, truth.time, axis) for axis in truth[field].T])
        predicted = np.array([getattr(each, field) for each in airborne])
        assert predicted == pytest.approx(actual, abs=tolerance)


def test_a_heavier_vehicle_in_wind_is_learnt_and_holds_its_place(fly):
    log = fly("hover", {"sim.mass_scale": 1.3, "sim.wind": [3.0, 0.0, 0.0]}).log
    scale = log["/command"].between(5.0, 7.0)["thrust_scale"].mean()
    assert scale == pytest.approx(1 / 1.3, abs=0.03)
    position = log["/truth"].between(5.0, 7.0)["position"]
    assert position.mean(axis=0) == pytest.approx([0, 0, 1.0], abs=0.01)


@pytest.mark.parametrize(
    ("airframe", "delay", "lag_scale"),
    [("crazyflie", 0.09, 1.0), ("racer", 0.02, 2.0), ("x500", 0.045, 1.6)],
)
def test_an_unknown_delay_and_lag_are_measured_and_flown_with(fly, airframe, delay, lag_scale):
    keys = {"airframe": airframe, "sim.command_delay": delay, "sim.motor_lag_scale": lag_scale}
    flight = fly("flip", keys)
    lag = lag_scale * flightstack.load_airframe(airframe).motor_lag
    assert flight.outcome == "completed"
    assert flight.learnt.delay == pytest.approx(delay, abs=0.005)
    assert np.exp(flight.learnt.log_lag) == pytest.approx(lag, rel=0.12)
    assert flight.summary.step("flip").position_rmse < 0.03


def test_air_that_the_file_is_silent_on_is_learnt_whatever_its_sign(fly):
    flight = fly("power_loop", {"sim.airframe.aerodynamics.flapping": [-0.002, -0.002]})
    assert flight.learnt.flapping[1] == pytest.approx(-0.002 / 2.5e-4, rel=0.2)
    assert flight.summary.step("power_loop").position_rmse < 0.015


def test_a_long_hover_does_not_unlearn_the_delay(fly, monkeypatch):
    usual, ages = coefficients.drifts, COEFFICIENTS.join(delay=19.0)[: coefficients.LEARNT_SIZE]
    # The delay's doubt grows in a second as it otherwise would in 400.
    monkeypatch.setattr(coefficients, "drifts", lambda airframe: usual(airframe) * (1.0 + ages))
    assert not any(state.gentle for state in fly("hover", {}).states[300:])


def test_a_delay_that_jumps_in_flight_is_found(fly, monkeypatch):
    usual = World.command_delay
    monkeypatch.setattr(World, "command_delay", lambda it: usual(it) + 0.08 * (it.time > 3.0))
    flight = fly("hover", {})
    assert flight.outcome == "completed"
    assert flight.learnt.delay == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"sim.command_delay": 0.15}, "the command delay measures 1"),
        ({"sim.motor_lag_scale": 4.0}, "the motors' lag measures"),
    ],
)
def test_a_vehicle_that_is_too_slow_lands_without_its_flip(fly, overrides, reason):
    flight = fly("flip", overrides)
    assert flight.outcome == "aborted"
    assert reason in flight.reason
    assert "flip" not in [step.name for step in flight.summary.steps]

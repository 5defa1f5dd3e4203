import numpy as np
import pytest

import flightstack
from flightstack.flight.pipeline import ControlPipeline


def fly_and_keep_predictions(monkeypatch, tmp_path, overrides):
    predictions, predict = [], ControlPipeline.predict

    def spy(*arguments, **options):
        predictions.append(predict(*arguments, **options))
        return predictions[-1]

    monkeypatch.setattr(ControlPipeline, "predict", spy)
    result = flightstack.fly("flip", flightstack.load_rig(None, overrides), log=tmp_path / "a.mcap")
    return predictions, flightstack.read_log(result.log)


def test_the_prediction_meets_pybullet_through_a_flip_with_50_ms_of_delay(monkeypatch, tmp_path):
    delays = {"sim.command_delay": 0.05, "control.delay": 0.05}
    predictions, log = fly_and_keep_predictions(monkeypatch, tmp_path, delays)
    airborne, truth = [each for each in predictions if each.position[2] > 0.3], log["/truth"]
    times = [each.time for each in airborne]
    # Without prediction the errors would be 9 cm, 0.7 m/s and 8 rad/s.
    for field, tolerance in (("position", 0.005), ("velocity", 0.05), ("body_rates", 0.6)):
        actual = np.column_stack([np.interp(times, truth.time, axis) for axis in truth[field].T])
        predicted = np.array([getattr(each, field) for each in airborne])
        assert predicted == pytest.approx(actual, abs=tolerance)


def test_a_heavier_vehicle_in_wind_is_learnt_and_holds_its_place(tmp_path):
    rig = flightstack.load_rig(None, {"sim.mass_scale": 1.3, "sim.wind": [3.0, 0.0, 0.0]})
    log = flightstack.read_log(flightstack.fly("hover", rig, log=tmp_path / "a.mcap").log)
    assert log["/command"].between(5.0, 7.0)["thrust_scale"].mean() == pytest.approx(
        1 / 1.3, abs=0.03
    )
    position = log["/truth"].between(5.0, 7.0)["position"]
    assert position.mean(axis=0) == pytest.approx([0, 0, 1.0], abs=0.01)

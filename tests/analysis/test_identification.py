import json
from dataclasses import replace

import numpy as np
import pytest

import flightstack
from flightstack.analysis.identification import identify, result
from flightstack.analysis.summary import summarize
from flightstack.cli.main import main
from flightstack.config.airframe import Airframe, load_airframe
from flightstack.config.rig import load_rig
from flightstack.errors import InputError
from flightstack.hardware.mavlink.parameters import required_parameters
from flightstack.log import read_log

# Heavier, slower, later and draggier than the controller believes, with a bent thrust curve.
# Its rotors damp roll and pitch, which a model without that mistakes for a missing integral gain.
ACTUAL = Airframe(
    motor_lag=0.038,
    yaw_lead=0.09,
    drag=(0.05, 0.05, 0.15),
    aerodynamics={"flapping": (0.001, 0.0015)},
    thrust_curve={"curvature": 0.15},
)
VEHICLE = {
    "sim.airframe": ACTUAL.model_dump(),
    "sim.mass_scale": 1.1,
    "sim.command_delay": 0.031,
    "sim.inertia_scale": 1.2,
    "sim.drag_scale": 1.8,
    "sim.wind": [0.5, -0.5, 0.0],
}


def fly(mission, rig, log):
    flight = flightstack.fly(mission, rig, log=log)
    assert flight.outcome == "completed"
    return flight.log


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    return fly("identify", load_rig(None, VEHICLE), tmp_path_factory.mktemp("fit") / "shaken.mcap")


@pytest.fixture(scope="module")
def found(shaken):
    return identify(shaken)


def test_the_mission_stays_upright_and_small(shaken):
    summary = summarize(shaken)
    assert summary.step("excite").tilt_max_deg < 40.0
    assert max(summary.space_upper[:2] + tuple(-each for each in summary.space_lower[:2])) < 0.7


def test_finds_the_vehicle(found):
    values, fitted = found.as_json(), found.airframe
    assert not found.too_gentle
    assert values["motor_lag"] == pytest.approx(0.038, rel=0.1)
    assert values["command_delay"] == pytest.approx(0.031, abs=0.002)
    assert values["thrust_curvature"] == pytest.approx(0.15, abs=0.08)
    assert fitted.throttle(fitted.weight) == pytest.approx(
        ACTUAL.throttle(1.1 * ACTUAL.weight), rel=0.01
    )
    assert fitted.drag[:2] == pytest.approx([0.05 * 1.8 / 1.1] * 2, rel=0.15)
    assert fitted.rate_loop.gain == pytest.approx([25 / 1.2, 25 / 1.2, 12 / 1.2], rel=0.07)
    assert fitted.yaw_lead == pytest.approx(0.09, rel=0.15)
    turning = np.divide(fitted.aerodynamics.flapping, fitted.inertia[:2])
    assert turning == pytest.approx((0.0018 / 3e-4, 0.0027 / 3e-4), rel=0.15)
    integral_gains = {f"rate_integral_gain_{axis}": 50 / 1.2 for axis in ("roll", "pitch")}
    for name, truth in ({"motor_lag": 0.038, "command_delay": 0.031} | integral_gains).items():
        assert abs(values[name] - truth) < 4.0 * found.estimates[name].deviation


def test_the_fitted_airframe_asks_for_the_autopilot_gains_that_were_flown(found):
    link = {"mavlink.address": "udpin:127.0.0.1:14540"}
    rigs = (load_rig(None, link | {"airframe": each}) for each in ({}, found.airframe.model_dump()))
    gains = ("RATE_P", "RATE_I", "RATE_D")
    flown, fitted = (
        [each.value for each in required_parameters(rig) if each.name.endswith(gains)]
        for rig in rigs
    )
    assert len(flown) == 9
    assert fitted == pytest.approx(flown, rel=1e-3)


def test_a_fast_lap_tells_the_air(tmp_path):
    racer = load_airframe("racer")
    silent = racer.model_dump(exclude={"aerodynamics"}) | {"drag": (0.1, 0.1, 0.1)}
    rig = load_rig(None, {"airframe": silent, "sim.airframe": "racer", "arena.size": [60, 60, 8]})
    lap = {"do": "figure_eight", "radius": 11.0, "speed": 15.0, "laps": 1}
    mission = flightstack.build_mission({"step": [{"do": "takeoff", "height": 3.0}, lap]})
    found = identify(fly(mission, rig, tmp_path / "lap.mcap"))
    air = found.airframe.aerodynamics
    assert found.airframe.drag[:2] == pytest.approx(racer.drag[:2], rel=0.15)
    assert air.flapping == pytest.approx(racer.aerodynamics.flapping, rel=0.1)
    assert air.translational_lift == pytest.approx(0.0105, rel=0.15)
    assert air.frame_drag[2] == pytest.approx(0.037, rel=0.15)


def test_needs_neither_truth_nor_the_simulators_settings(shaken, found, monkeypatch):
    log = read_log(shaken)
    kept = {
        name: topic for name, topic in log.topics.items() if name not in ("/truth", "/throttle")
    }
    rig = {key: value for key, value in log.rig.items() if key != "sim"}
    monkeypatch.setattr(result, "read_log", lambda *_: replace(log, topics=kept, rig=rig))
    blind = identify(shaken)
    for name in ("thrust_gain", "motor_lag", "command_delay"):
        assert blind.estimates[name].value == pytest.approx(found.estimates[name].value, rel=0.01)


def test_the_files_lower_the_error_and_make_the_simulator_a_twin(shaken, tmp_path, capsys):
    assert main(["identify", str(shaken), "--json", "--mass", "0.231"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert load_airframe(printed["airframe"]).motor_force_max == pytest.approx(3.0, rel=0.07)
    fit = {"airframe": printed["airframe"], "control.delay": printed["command_delay"]}
    # The twin, flown by a controller that knows nothing of the fit.
    twin = {"sim.airframe": printed["airframe"], "airframe": {}, "control.delay": 0.02}
    rigs = {
        "before": load_rig(None, VEHICLE),
        "after": load_rig(None, VEHICLE | fit),
        "twin": load_rig(printed["rig"], twin | {"sim.wind": VEHICLE["sim.wind"]}),
    }
    error = {
        name: summarize(fly("power_loop", rig, tmp_path / name)).step("power_loop").position_rmse
        for name, rig in rigs.items()
    }
    assert error["after"] < 0.6 * error["before"]
    assert error["twin"] == pytest.approx(error["before"], rel=0.2)


def test_says_that_a_hover_is_too_gentle_and_keeps_an_edited_file(tmp_path, capsys):
    log = str(fly("hover", load_rig(None, {"sim.motor_lag_scale": 1.4}), tmp_path / "hover.mcap"))
    assert main(["identify", log]) == 0
    assert "too gentle to tell: motor lag, command delay" in capsys.readouterr().out
    assert main(["identify", log, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["too_gentle"], printed["motor_lag"]) == (True, None)
    airframe = tmp_path / "hover-fit" / "airframe.toml"
    assert load_airframe(airframe).motor_lag == Airframe().motor_lag
    airframe.write_text("mass = 0.3\n")
    assert main(["identify", log]) == 2
    assert airframe.read_text() == "mass = 0.3\n"


def test_a_log_without_a_flight_gets_a_message(shaken, tmp_path):
    (tmp_path / "cut.mcap").write_bytes(shaken.read_bytes()[:100])
    with pytest.raises(InputError, match="holds no flight"):
        identify(tmp_path / "cut.mcap")
    hop = flightstack.build_mission({"step": [{"do": "takeoff", "height": 0.35}]})
    with pytest.raises(InputError, match="less than 1 s of free flight"):
        identify(fly(hop, load_rig(), tmp_path / "hop.mcap"))

import pytest

from flightstack import Airframe, InputError, load_airframe, load_rig
from flightstack.config.airframe import shipped_airframes
from flightstack.config.rig import build_rig


def test_five_airframes_are_shipped_and_the_default_is_one():
    assert list(shipped_airframes()) == ["crazyflie", "default", "hummingbird", "racer", "x500"]
    assert load_airframe("default") == Airframe()


@pytest.mark.parametrize("name", shipped_airframes())
def test_a_shipped_airframe_is_named_in_a_rig_and_survives_a_log(name):
    rig = load_rig(overrides={"airframe": name, "sim.airframe": name})
    assert rig.airframe.name == name
    assert build_rig(rig.resolved()) == rig


def test_a_file_of_that_name_wins(tmp_path):
    (tmp_path / "racer").write_text("mass = 0.3")
    (tmp_path / "rig.toml").write_text('vehicle = "sim"\nairframe = "racer"')
    assert load_rig(tmp_path / "rig.toml").airframe.mass == 0.3


def test_a_misspelt_name_is_told():
    with pytest.raises(InputError, match="no such file or shipped airframe; did you mean 'racer'"):
        load_rig(overrides={"airframe": "raser"})


def test_voltage_and_resistance_follow_the_cells_unless_stated():
    six = load_rig(overrides={"airframe": "default", "airframe.battery.cells": 6}).airframe
    assert (six.thrust_curve.reference_voltage, six.battery.resistance) == (22.8, 0.09)
    stated = Airframe(
        battery={"cells": 6, "resistance": 0.02}, thrust_curve={"reference_voltage": 11.4}
    )
    assert (stated.thrust_curve.reference_voltage, stated.battery.resistance) == (11.4, 0.02)


def test_a_measured_inertia_may_miss_the_triangle_inequality_a_little():
    assert Airframe(inertia=(1.5e-4, 1.5e-4, 3.1e-4)).inertia[2] == 3.1e-4


def test_a_wide_frame_rolls_on_its_first_lever():
    assert abs(Airframe(lever=[0.1, 0.075]).allocation[:2, 0]).tolist() == [0.1, 0.075]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        *(("lever", each, "one number or") for each in ([0.1], [0.1, 0], "0.1", True, [[1], 1])),
        ("aerodynamics.flapping", 0.01, "two numbers"),
        ("aerodynamics.frame_drag", [0, 0, -1], "greater"),
    ],
)
def test_bad_values_are_named(key, value, message):
    with pytest.raises(InputError, match=f"{key}.*{message}"):
        load_rig(overrides={f"airframe.{key}": value})


def test_a_rig_knows_what_nobody_has_chosen():
    silent = load_rig(overrides={"arena.margin": 0.4, "airframe.motor_lag": 0.03})
    chosen = load_rig(overrides={"arena.size": [8, 8, 4], "airframe": "default"})
    assert (silent.airframe_is_default, silent.arena_is_default) == (True, True)
    assert (chosen.airframe_is_default, chosen.arena_is_default) == (False, False)

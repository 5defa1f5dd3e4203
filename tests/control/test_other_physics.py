"""Flights on RotorPy's forces, with flaws that neither the simulator nor the model has."""

import importlib
from dataclasses import replace
from pathlib import Path

import pytest

FIGURES = Path(__file__).resolve().parents[2] / "docs" / "figures"


@pytest.fixture
def script(monkeypatch):
    pytest.importorskip("rotorpy")
    monkeypatch.syspath_prepend(FIGURES)
    return importlib.import_module("other_physics")


def test_a_thrust_curve_far_from_the_files_is_learnt_before_the_loop(script, tmp_path):
    flaws = replace(script.FLAWS, curvature=0.7)
    with script.rotorpy_physics(flaws):
        _, error = script.Bench(tmp_path, 1).fly("power_loop", script.keys_of("whoop", flaws), 0)
    assert error < 2.0  # cm


def test_a_lifter_with_slow_motors_turns_over_below_the_ceiling(script, tmp_path):
    keys = script.keys_of("lifter", script.FLAWS)
    keys["airframe"]["motor_lag"] = keys["sim.airframe"]["motor_lag"] = 0.15
    with script.rotorpy_physics(script.FLAWS):
        assert script.turns(script.Bench(tmp_path, 1), keys) == "1 of 1"

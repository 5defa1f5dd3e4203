import math

import numpy as np
import pytest

from flightstack.cli.main import main
from flightstack.config.airframe import shipped_airframes
from flightstack.config.rig import load_rig
from flightstack.hardware.mavlink.parameters import parameter_file, required_parameters
from flightstack.sim.settings import SimSettings
from flightstack.sim.sitl.parameters import starting_parameters

from .lab import PARAMETERS


def rig(**airframe):
    keys = {f"airframe.{key}": value for key, value in airframe.items()}
    return load_rig(PARAMETERS.with_name("lab.toml"), keys)


def test_the_shipped_file_is_the_default_airframes():
    assert PARAMETERS.read_text() == parameter_file(rig())


def test_the_file_is_in_qgroundcontrols_format_and_passes_its_own_checks():
    rows = [line.split("\t") for line in PARAMETERS.read_text().splitlines() if line[0] != "#"]
    for row, needed in zip(rows, required_parameters(rig()), strict=True):
        system, component, name, value, kind = row
        assert (system, component, name) == ("1", "1", needed.name)
        assert len(name) <= 16
        assert needed.allows({"6": int, "9": np.float32}[kind](value))


@pytest.mark.parametrize("curvature", [0.0, 0.7])
@pytest.mark.parametrize(("axis", "name"), [(0, "ROLL"), (1, "PITCH"), (2, "YAW")])
def test_the_gains_give_the_airframes_rate_loop_through_px4s_mixer(curvature, axis, name):
    shape = {"inertia": (2e-4, 3e-4, 4e-4), "lever": (0.05, 0.03)}
    rectangular = rig(**shape, thrust_curve={"curvature": curvature})
    airframe = rectangular.airframe
    values = {each.name: each.value for each in required_parameters(rectangular)}
    error = 1e-3  # rad/s
    share = np.sign(airframe.allocation[axis]) * (1.0 if name == "YAW" else math.sqrt(0.5))
    throttles = values["MPC_THR_HOVER"] + share * values[f"MC_{name}RATE_P"] * error
    forces = 3.0 * (curvature * throttles**2 + (1.0 - curvature) * throttles)
    acceleration = airframe.allocation[axis] @ forces / airframe.inertia[axis]
    assert acceleration == pytest.approx(airframe.rate_loop.gain[axis] * error, rel=1e-3)


def test_the_command_prints_a_file_for_the_rig(capsys):
    rig = str(PARAMETERS.with_name("lab.toml"))
    overrides = ["--set", "mavlink.system_id=3", "--set", "airframe.rate_loop.gyro_cutoff=60"]
    assert main(["params", "--rig", rig, *overrides]) == 0
    assert "3\t1\tIMU_GYRO_CUTOFF\t60\t9\n" in capsys.readouterr().out
    assert main(["params", "--rig", rig, "--set", "vehicle=sim"]) == 2


def test_a_labs_own_tuning_is_translated_into_the_airframes_terms():
    (gain,) = [each for each in required_parameters(rig()) if each.name == "MC_YAWRATE_P"]
    assert not gain.allows(2.0 * gain.value)
    assert gain.remedy(2.0 * gain.value).endswith("rate_loop.gain for yaw at 24")


@pytest.mark.parametrize("name", shipped_airframes())
def test_each_shipped_airframe_is_served_with_parameters_that_suit_it(name):
    flown = load_rig(PARAMETERS.with_name("lab.toml"), {"airframe": name})
    served = starting_parameters(flown.airframe, SimSettings(), None, ())
    assert [p.name for p in required_parameters(flown) if not p.allows(served[p.name])] == []

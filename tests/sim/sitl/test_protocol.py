"""Frames and encodings, against values worked out by hand from the protocols' definitions."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flightstack.config.airframe import Airframe
from flightstack.errors import InputError
from flightstack.lie import so3
from flightstack.sim.settings import SimSettings
from flightstack.sim.sitl import protocol
from flightstack.sim.sitl.motive import to_y_up
from flightstack.sim.sitl.parameters import starting_parameters
from flightstack.sim.sitl.px4_bridge import motor_throttles
from flightstack.vehicle import BatterySample

HALF = math.sqrt(0.5)


def test_left_and_up_become_negative():
    assert protocol.swap_axes((1.0, 2.0, 3.0)) == (1.0, -2.0, -3.0)


@pytest.mark.parametrize(
    ("our_turn", "mavlink_wxyz", "motive_xyzw"),
    [
        ((1, 0, 0), (HALF, HALF, 0, 0), (HALF, 0, 0, HALF)),  # right side down
        ((0, -1, 0), (HALF, 0, HALF, 0), (0, 0, HALF, HALF)),  # nose up
        ((0, 0, 1), (HALF, 0, 0, -HALF), (0, HALF, 0, HALF)),  # nose to the left
    ],
)
def test_quarter_turns(our_turn, mavlink_wxyz, motive_xyzw):
    rotation = so3.exp(0.5 * math.pi * np.array(our_turn))
    swapped = protocol.swap_rotation_axes(rotation)
    assert so3.to_quaternion_wxyz(swapped) == pytest.approx(mavlink_wxyz)
    position, quaternion = to_y_up(np.array([1.0, 2.0, 3.0]), rotation)
    assert position == (1.0, 3.0, -2.0)
    assert quaternion == pytest.approx(motive_xyzw)


def test_px4s_motors_reach_the_right_corners():
    front_right, rear_left, front_left, rear_right = controls = (0.1, 0.2, 0.3, 0.4)
    assert motor_throttles(controls) == (front_right, rear_right, rear_left, front_left)
    assert motor_throttles((math.nan, -1.0, 2.0, 0.0)) == (0.0, 0.0, 0.0, 1.0)


def test_literal_encodings():
    assert protocol.Px4Mode.OFFBOARD.custom_mode == 393216
    assert protocol.Px4Mode.LAND.custom_mode == 100925440
    assert struct.pack("<f", protocol.integer_as_float(-1)) == b"\xff" * 4
    assert protocol.air_pressure(1000.0) == pytest.approx(89875, abs=2)
    large = protocol.battery_status(BatterySample(0.0, 48.0, 1.5, 0.42), cells=12)
    assert large.voltages[:2] == [48000, 65535]
    assert (large.current_battery, large.battery_remaining) == (150, 42)


@given(st.binary(max_size=300), st.sampled_from([b"", b"\xfd", b"\xfe", b"\xfd\x09\0\0"]))
def test_the_decoder_recovers_from_garbage(garbage, lead):
    codec = protocol.Codec()
    codec.decode(lead + garbage)
    frame = codec.pack(protocol.mavlink.MAVLink_timesync_message(0, 7))
    assert protocol.message_id(frame) == 111
    assert [each for _ in range(40) for each in codec.decode(frame)][-1].ts1 == 7


def test_parameters_come_from_the_airframe_then_the_file_then_the_command_line(tmp_path):
    file = tmp_path / "lab.params"
    file.write_bytes(b"# saved\r\n1\t1\tMC_AIRMODE\t2\t6\r\n\r\n1 1 NEW_ONE 1.5 9\r\n")
    values = starting_parameters(Airframe(), SimSettings(), file, ["NEW_ONE=3"])
    # 25/s · 2.5e-4 kg m² over 4 motors · 0.04101 m · 3 N · √½.
    assert values["MC_ROLLRATE_P"] == pytest.approx(0.01796, rel=1e-3)
    assert [repr(values[name]) for name in ("MC_AIRMODE", "NEW_ONE")] == ["2", "3.0"]


@pytest.mark.parametrize(
    ("line", "assignment", "message"),
    [
        ("1 1 MC_AIRMODE 1 6", "MC_AIRMOD=0", "did you mean 'MC_AIRMODE'"),
        ("1 1 MC_AIRMODE 1 6", "MC_AIRMODE", "must be NAME=VALUE"),
        ("1 1 MC_AIRMODE 1 6", "MC_AIRMODE=0.5", "MC_AIRMODE: must be a whole number"),
        ("1 1 MC_AIRMODE 1 6", "COM_OF_LOSS_T=nan", "must be a number"),
        ("1 1 A;B 1 6", "MC_AIRMODE=0", "line 1: must be system"),
        ("# a failed export", "MC_AIRMODE=0", "has no parameters"),
        ("1 1 MC_AIRMODE 1", "MC_AIRMODE=0", "line 1: must be system"),
    ],
)
def test_bad_parameters_are_named(tmp_path, line, assignment, message):
    (tmp_path / "lab.params").write_text(line)
    with pytest.raises(InputError, match=message):
        starting_parameters(Airframe(), SimSettings(), tmp_path / "lab.params", [assignment])

"""Finding both ends, refusing in good time, and living with garbage."""

import math
import os
import subprocess
import sys
import time
from importlib.resources import files

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink

from flightstack.config.rig import build_rig, load_rig
from flightstack.drivers import VehicleRequest
from flightstack.errors import InputError, RefusedError
from flightstack.hardware.driver import DRIVER
from flightstack.hardware.mavlink.ports import SerialPort
from flightstack.hardware.mocap import natnet_feed
from flightstack.hardware.settings import MavlinkSettings
from flightstack.log import NullRecorder

from .bench import Autopilot, Peer
from .natnet_packets import packet


@pytest.fixture
def terminal():
    """A pseudo-terminal: the autopilot's end, and the path of ours."""
    theirs, ours = os.openpty()
    with os.fdopen(theirs, "r+b", buffering=0) as far_end, os.fdopen(ours, "rb"):
        yield far_end, os.ttyname(ours)


def refusal(bench, **tables):
    with pytest.raises(RefusedError) as caught:
        bench.open(**tables)
    assert bench.seconds < 5.0
    return str(caught.value)


def failures(bench):
    return {name: check.finding for name, check in bench.check().items() if not check.passed}


def test_reading_a_rig_imports_nothing_heavy():
    code = "import sys, flightstack.hardware.driver; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pymavlink", "natnet", "serial"} & set(loaded)


def test_the_example_rig_loads():
    assert load_rig(files("flightstack.hardware") / "lab.toml").vehicle == "mavlink"


@pytest.mark.parametrize("address", [None, "", "udp:127.0.0.1:1", "udpin::1", "udpout:a:70000"])
def test_the_address_has_no_default_and_no_guess(address):
    table = {} if address is None else {"address": address}
    with pytest.raises(InputError, match=r"mavlink\.address"):
        build_rig({"vehicle": "mavlink", "mavlink": table})


@pytest.mark.parametrize("key", ["system", "host", "body", "up_axis"])
def test_the_mocap_keys_have_no_defaults(bench, key):
    with pytest.raises(InputError, match=rf"mocap\.{key}: is required"):
        bench.open(mocap={key: None})


def test_a_missing_serial_port(bench, tmp_path):
    assert "does not exist" in refusal(bench, mavlink={"address": str(tmp_path / "ttyUSB0")})


def test_a_slow_serial_port(bench, terminal):
    assert "57600-baud link" in refusal(bench, mavlink={"address": terminal[1], "baud": 57600})


def test_a_serial_port_in_use(bench, terminal):
    other = SerialPort(MavlinkSettings(address=terminal[1]))
    assert "in use" in refusal(bench, mavlink={"address": terminal[1]})
    other.close()


def test_a_serial_port_at_another_baud_rate(bench, terminal):
    bench.autopilot.step = lambda tick: terminal[0].write(b"\x80\x00\xf8")
    assert "not MAVLink at 921600 baud" in refusal(bench, mavlink={"address": terminal[1]})


def test_a_serial_port_that_is_pulled_out(bench, terminal):
    far_end, path = terminal
    bench.autopilot.write = lambda frame: far_end.closed or far_end.write(frame)
    bench.open(mavlink={"address": path})
    far_end.close()
    readings = bench.run(0.3)
    assert [line for each in readings for line in each.messages] == [
        f"The serial port {path} has been disconnected"
    ]
    assert readings[-1].poses


def test_a_full_serial_port_drops_whole_frames_and_never_blocks(terminal):
    far_end, path = terminal
    port, frame = SerialPort(MavlinkSettings(address=path)), bytes(range(51))
    for _ in range(10_000):
        port.write(frame)
    os.set_blocking(far_end.fileno(), False)
    received = b""
    while not received.endswith(b"end"):
        received += far_end.read(65536) or b""
        port.write(b"end")
    port.close()
    assert not received.replace(frame, b"").replace(b"end", b"")
    assert 0 < received.count(frame) < 10_000


def test_a_udp_port_in_use(bench):
    address = f"udpin:127.0.0.1:{bench.autopilot.port}"
    assert "close QGroundControl" in refusal(bench, mavlink={"address": address})


def test_listening_answers_the_autopilot_and_nobody_else(bench):
    placeholder, stranger = Peer(), Autopilot()
    placeholder.socket.close()
    stranger.firmware, stranger.imu = mavlink.MAV_AUTOPILOT_INVALID, (9.0,) * 6
    bench.peers.insert(0, stranger)
    stranger.client = bench.autopilot.client = ("127.0.0.1", placeholder.port)
    bench.open(mavlink={"address": f"udpin:127.0.0.1:{placeholder.port}"})
    assert failures(bench) == {}
    assert not any(stranger.heard.values())


def test_the_autopilot_is_found_among_other_heartbeats(bench):
    autopilot, own_heartbeat = bench.autopilot, bench.autopilot.heartbeat

    def chorus():
        mavlink.MAVLink(autopilot, 255, 190).heartbeat_send(6, 8, 0, 0, 4)  # a ground station
        mavlink.MAVLink(autopilot, 1, 240).heartbeat_send(0, 8, 0, 0, 4)  # the WiFi bridge
        mavlink.MAVLink(autopilot, 2, 1).heartbeat_send(2, 12, 129, 0, 4)  # another vehicle
        own_heartbeat()

    autopilot.heartbeat = chorus
    bench.open(mavlink={"system_id": 1})
    assert failures(bench) == {}
    bench.vehicle.close()
    bench.microseconds = 0
    bench.open()
    assert failures(bench)["link"] == "several autopilots answer: systems 1, 2"


def test_a_silent_autopilot(bench):
    bench.autopilot.silent = True
    assert "no heartbeat from an autopilot on udpout:127.0.0.1" in refusal(bench)


def test_other_firmware(bench):
    bench.autopilot.firmware = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
    assert "heard only an autopilot with other firmware" in refusal(bench)


def test_an_autopilot_that_cannot_hear_us(bench):
    bench.open()
    bench.vehicle.close()
    bench.autopilot.answer = lambda tick: list(bench.autopilot.datagrams())
    bench.open()
    assert failures(bench)["link"] == "the autopilot is heard but does not answer"


def test_a_wrong_body_name(bench):
    assert "no body named 'Quad' (it has 'quad', 'wand')" in refusal(bench, mocap={"body": "Quad"})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"silent": True}, "no answer from a NatNet server"),
        ({"multicast": True}, "Transmission Type to Unicast"),
        ({"version": (2, 2)}, "update Motive"),
        ({"tracked": False}, "is not tracked"),
        ({"noise": 0.0}, "is frozen"),
        ({"step": lambda tick: None}, "streams no frames"),
    ],
)
def test_useless_mocap(bench, change, cause):
    vars(bench.motive).update(change)
    assert cause in refusal(bench)


@pytest.mark.parametrize(
    "occluded",
    [
        {"tracked": False},
        {"noise": 0.0},
        {"position": (0.0, 0.0, 0.0), "noise": 0.0},
        {"xyzw": (0.0, 0.0, 0.0, 0.0)},
        {"position": (1.0, math.nan, 1.0)},
        {"xyzw": (math.nan,) * 4},
    ],
)
def test_an_occluded_body_gives_no_poses(bench, occluded):
    bench.open()
    before = dict(vars(bench.motive))
    vars(bench.motive).update(occluded)
    bench.run(0.02)
    bench.autopilot.heard.clear()
    assert not any(each.poses for each in bench.run(0.3))
    assert not bench.autopilot.heard["ODOMETRY"]
    vars(bench.motive).update(before)
    assert sum(len(each.poses) for each in bench.run(0.1)) >= 9


def test_a_renumbered_body_is_found_again(bench):
    bench.open()
    bench.motive.body_id = 12
    assert bench.run(1.5)[-1].poses


def test_other_bodies_are_read_and_a_new_one_is_named(bench):
    bench.open(mocap={"up_axis": "y"})
    (*_, readings) = bench.run(0.2)
    (wand,), (pose,) = readings.bodies, readings.poses
    assert (wand.name, wand.time) == ("wand", pose.time)
    assert wand.position == pytest.approx((9.0, -7.0, 8.0))
    bench.motive.wand_id = 3
    later = bench.run(0.5)
    assert all(each.poses for each in later)
    assert not later[1].bodies
    assert later[-1].bodies[0].name == "wand"


@pytest.mark.parametrize("version", [(2, 5), (2, 6), (2, 9), (3, 0), (4, 0), (4, 2), (4, 5)])
def test_every_natnet_version_passes_the_checks(bench, version):
    bench.motive.version = version
    bench.open()
    assert failures(bench) == {}


@pytest.fixture
def joined(bench, monkeypatch):
    """No group is ever joined: the member is a socket on loopback, to which Motive sends."""
    groups = []

    def join_group(*group):
        groups.append(group)
        member = Peer()
        bench.motive.member = ("127.0.0.1", member.port)
        return member.socket

    monkeypatch.setattr(natnet_feed, "join_group", join_group)
    return groups


@pytest.mark.parametrize(
    ("version", "keys", "group"),
    [
        ((4, 5), {}, ("239.1.2.3", 1600)),
        ((2, 9), {"multicast_group": "239.255.42.99"}, ("239.255.42.99", 1511)),
        ((2, 9), {"multicast_group": "239.0.0.1", "data_port": 9}, ("239.0.0.1", 9)),
    ],
)
def test_a_multicast_stream_is_followed(bench, joined, version, keys, group):
    motive = bench.motive
    motive.version, motive.multicast = version, True
    motive.group, motive.data_port = bytes([239, 1, 2, 3]), 1600
    bench.open(mocap=keys)
    assert bench.run(0.3)[-1].poses
    assert joined == [(*group, "127.0.0.1")]


@pytest.mark.parametrize("version", [(2, 9), (4, 5)])
def test_no_group_is_joined_for_a_unicast_stream(bench, joined, version):
    bench.motive.version, bench.motive.group = version, bytes([239, 255, 42, 99])
    bench.open()
    assert joined == []


def test_an_old_server_that_multicasts_is_suspected_of_it(bench, joined):
    bench.motive.version, bench.motive.multicast = (2, 9), True
    assert "set mocap.multicast_group" in refusal(bench)


def test_stray_descriptions_do_not_disturb_a_good_stream(bench):
    bench.open()
    bench.motive.write(packet(1, bytes(280)))
    bench.motive.write(packet(5, bytes(4)))
    assert sum(len(each.poses) for each in bench.run(0.2)) >= 20


def test_garbage_on_either_socket_is_counted_and_skipped(bench, capsys):
    bench.open()
    bench.run(1.0)
    random, readings = np.random.default_rng(0), []
    endless = (2**31 - 1).to_bytes(4, "little")
    for _ in range(50):
        bench.autopilot.write(b"\xfd" + random.bytes(random.integers(200)))
        bench.motive.write(random.bytes(random.integers(200)))
        bench.motive.write(packet(7, bench.motive.frame(0)[4 : random.integers(4, 120)]))
        bench.motive.write(packet(5, b"\1\0\0\0" + bytes(4) + b"set\0" + endless))
        readings += bench.run(0.01)
    assert sum(len(each.imu) for each in readings) == pytest.approx(
        250 * (readings[-1].imu[-1].time - readings[0].imu[0].time) + 1
    )
    assert all(each.poses for each in readings)
    bench.run(0.5)
    assert bench.records["/link"][-1]["garbage"] == 200
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"imu_period": 20}, "IMU rate"),
        ({"position": (0.0, 0.0, 0.0)}, "PX4 position"),
        ({"estimator_flags": 0xA5}, "PX4 position"),
        ({"armed": True}, "disarmed"),
        ({"parameters": {"RC_MAP_KILL_SW": 5}}, "PX4 parameters"),
    ],
)
def test_each_fault_of_the_autopilot_fails_its_own_check(bench, change, name):
    vars(bench.autopilot).update(change)
    bench.open()
    assert list(failures(bench)) == [name]


def test_parameters_are_read_bytewise_and_judged_by_their_meaning(bench):
    bench.autopilot.parameters |= {"FD_FAIL_R": 60, "NAV_RCL_ACT": -1, "MC_ROLLRATE_P": 0.15}
    bench.autopilot.parameters |= {"MC_AIRMODE": 2, "EKF2_EV_CTRL": 15, "COM_OF_LOSS_T": 0.3}
    bench.open()
    found = {name: finding.partition(";")[0] for name, finding in failures(bench).items()}
    assert found.pop("PX4 parameters").startswith("3 of")
    assert found == {"FD_FAIL_R": "is 60", "NAV_RCL_ACT": "is -1", "MC_ROLLRATE_P": "is 0.15"}


def test_mocap_keeps_flowing_to_px4_while_nobody_reads(bench):
    bench.open()
    bench.autopilot.heard.clear()
    bench.microseconds += 100_000
    while bench.seconds < 3.0:  # the keeper thread alone drives the bench
        time.sleep(0.01)
    readings = bench.vehicle.read()
    assert len(bench.autopilot.heard["ODOMETRY"]) > 100
    assert len(readings.imu) == 125
    assert len(readings.poses) == pytest.approx(50, abs=1)


def test_the_simulators_window_is_refused(bench):
    with pytest.raises(InputError, match="--gui"):
        DRIVER.open(VehicleRequest(bench.rig(), NullRecorder(), gui=True))

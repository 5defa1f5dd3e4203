"""The command as a process, on the wall clock, with the libraries that real clients use."""

import signal
import socket
import time
from contextlib import closing

import pytest
import serial
from natnet import NatNetClient
from pymavlink.dialects.v20 import common as mavlink

from flightstack.cli.main import main
from flightstack.config.rig import load_rig
from flightstack.log import read_log

PATIENCE = 30.0  # s; only a failure waits so long


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def test_it_writes_a_rig_serves_a_client_and_stops_on_sigterm(serve, connect, tmp_path):
    log, started = tmp_path / "truth.mcap", time.time()
    keys = ["--set=airframe.mass=0.25", "--set=sim.offboard_timeout=30", "--delay=0.004"]
    process, written = serve("--log", log, "--pilot-at=0.5", *keys)
    rig = load_rig(tmp_path / "rig.toml")
    assert (rig.vehicle, rig.airframe.mass, rig.control.delay) == ("mavlink", 0.25, 0.024)

    client = connect(written).hold().run(0.2)
    for command in ((176, 0, 1, 6), (400, 0, 1, 0)):
        client.mav.command_long_send(1, 1, *command, 0, 0, 0, 0, 0)
        client.run(0.2)

    def pilot_flies():
        return any(getattr(each, "custom_mode", 0) == 3 << 16 for each in client.messages)

    client.run(PATIENCE, until=pilot_flies)
    process.send_signal(signal.SIGTERM)
    assert process.wait(PATIENCE) == 0
    truth = read_log(log)
    assert truth.complete
    assert len(truth["/truth"]) >= 100 * truth["/truth"].time[-1] > 50
    assert started < truth.clock_origin < time.time() - truth["/truth"].time[-1]
    assert {"Armed by external command", "takeover"} <= set(truth["/event"].text("name"))


def test_pyserial_and_the_natnet_library_read_it(serve):
    process, rig = serve("--serial")
    parser = mavlink.MAVLink(None, 254, 191)
    parser.robust_parsing = True
    with serial.Serial(rig["mavlink"]["address"], 921600, timeout=0) as port:

        def heard(kind, field, value):
            messages = parser.parse_buffer(port.read(4096)) or []
            return any(m.get_type() == kind and getattr(m, field) == value for m in messages)

        wait_for(lambda: heard("HIGHRES_IMU", "fields_updated", 63))
        port.write(parser.timesync_encode(0, 0x0D0A1113).pack(parser))  # bytes that a tty would eat
        wait_for(lambda: heard("TIMESYNC", "ts1", 0x0D0A1113))
        process.send_signal(signal.SIGUSR1)
        wait_for(lambda: heard("HEARTBEAT", "custom_mode", 3 << 16))

    feed, frames, descriptions = rig["mocap"], [], []
    client = NatNetClient(feed["host"], "127.0.0.1", command_port=feed["port"], use_multicast=False)
    client.on_data_frame_received_event.handlers.append(frames.append)
    client.on_data_description_received_event.handlers.append(descriptions.append)
    client.connect(PATIENCE)
    with client:
        client.request_modeldef()
        wait_for(lambda: client.update_sync() or (frames and descriptions))
    (described,), (body,) = descriptions[0].rigid_bodies, frames[-1].rigid_bodies
    assert (described.name, described.id_num) == (feed["body"], body.id_num)
    assert body.tracking_valid
    assert body.pos == pytest.approx((0, 0.03, 0), abs=0.003)


def test_it_spares_a_rig_that_it_did_not_write(tmp_path, capsys):
    lab = tmp_path / "lab.toml"
    lab.write_text('vehicle = "sim"\n')
    assert main(["sitl", "--write-rig", str(lab)]) == 2
    assert "lab.toml: already exists" in capsys.readouterr().err
    assert lab.read_text() == 'vehicle = "sim"\n'


def test_it_names_what_keeps_px4_away(tmp_path, capsys):
    assert main(["sitl", "--px4", str(tmp_path), "--log", str(tmp_path / "truth.mcap")]) == 2
    assert "is not a built PX4" in capsys.readouterr().err
    assert not (tmp_path / "truth.mcap").exists()
    with closing(socket.create_server(("127.0.0.1", 4569))):
        assert main(["sitl", "--px4", "--px4-instance=9"]) == 2
    assert "TCP port 4569" in capsys.readouterr().err

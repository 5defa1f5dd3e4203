import json
import math
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

from flightstack.errors import InputError, RefusedError
from flightstack.log import LogWriter, read_log, writer
from flightstack.log.recorder import record_signals

RIG = {"vehicle": "sim", "airframe": {"mass": 0.21}}
both_modes = pytest.mark.parametrize("realtime", [False, True])


def open_log(path, **options):
    return LogWriter(path, mission={"name": "test"}, rig=RIG, seed=3, **options)


@both_modes
def test_what_is_recorded_is_read_back(tmp_path, realtime):
    with open_log(tmp_path / "new" / "a.mcap", realtime=realtime) as log:
        log.record("/imu", 0.2, gyro=np.eye(3)[:, 1], arrival=np.float64(0.3))
        log.record("/imu", 0.1, gyro=np.array([0.1, math.nan, math.inf]), arrival=None)
        log.record("/event", -0.01, kind="autopilot", name="caf\u00e9 \ud800")
    read = read_log(log.path)
    assert (read.complete, read.format_version, read.seed) == (True, 1, 3)
    assert (read.mission, read.rig, read.airframe) == ({"name": "test"}, RIG, RIG["airframe"])
    np.testing.assert_equal(read["/imu"].time, [0.1, 0.2])
    np.testing.assert_equal(read["/imu"]["gyro"], [[0.1, math.nan, math.nan], [0.0, 1.0, 0.0]])
    np.testing.assert_equal(read["/imu"]["arrival"], [math.nan, 0.3])
    assert list(read["/event"]["name"]) == ["café ?"]


def test_the_mcap_library_reads_it_by_its_index(tmp_path):
    with open_log(tmp_path / "a.mcap") as log:
        for tick in range(300):
            log.record("/command", tick / 100, thrust=float(tick), mine=[1, 2])
            log.record("/tick", tick / 100, period=0.01)
    with log.path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 600
        schema, _, message = next(reader.iter_messages(["/command"], starting_at=2 * 10**9))
    assert json.loads(message.data) == {"thrust": 200.0, "mine": [1, 2]}
    assert json.loads(schema.data)["properties"]["mine"]["type"] == "array"


def test_never_overwrites_unasked(tmp_path):
    path = tmp_path / "a.mcap"
    path.write_text("precious")
    with pytest.raises(InputError, match="already exists"):
        open_log(path)
    assert path.read_text() == "precious"
    with pytest.raises(InputError, match="cannot be written"):
        open_log(path / "b.mcap")
    open_log(path, overwrite=True).close()
    assert read_log(path).complete


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@both_modes
def test_a_disk_full_from_the_start_costs_one_warning(caplog, realtime):
    with open_log("/dev/full", realtime=realtime) as log:
        for tick in range(300):
            log.record("/tick", tick / 100, period=0.01)
    assert log.failure == "No space left on device"
    assert len(caplog.records) == 1


SCRIPT = """
import os, resource, signal, sys, time
from flightstack.log import LogWriter
path, realtime, ending = sys.argv[1], sys.argv[2] == "True", sys.argv[3]
if ending == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
with LogWriter(path, mission=None, rig={}, seed=0, realtime=realtime) as log:
    for tick in range(190):
        log.record("/tick", tick / 100, noise=os.urandom(16).hex())
        time.sleep(0.01 * realtime)
    if ending == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
"""


def fly_until(ending, path, realtime):
    command = [sys.executable, "-B", "-c", SCRIPT, str(path), str(realtime), ending]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@both_modes
def test_a_killed_process_loses_at_most_its_last_second(tmp_path, realtime):
    assert fly_until("kill", tmp_path / "a.mcap", realtime).returncode == -signal.SIGKILL
    log = read_log(tmp_path / "a.mcap")
    assert not log.complete
    assert log["/tick"].time[-1] >= 0.9


@both_modes
def test_a_disk_that_fills_in_flight_keeps_the_start(tmp_path, realtime):
    process = fly_until("full", tmp_path / "a.mcap", realtime)
    assert process.returncode == 0
    assert len(process.stderr.splitlines()) == 1
    assert "not logged" in process.stderr
    log = read_log(tmp_path / "a.mcap")
    assert not log.complete
    assert 0 < len(log["/tick"]) < 190


def test_a_stalled_disk_drops_messages_but_no_event_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "BACKLOG_MAX", 100)
    with open_log(tmp_path / "a.mcap", realtime=True) as log, log._lock:
        for tick in range(150):
            log.record("/tick", tick / 100, period=0.01)
        log.record("/event", 1.5, kind="outcome", name="completed")
    read = read_log(log.path)
    assert len(read["/tick"]) == 100
    assert list(read["/event"]["kind"]) == ["outcome", "log"]
    assert read["/event"]["detail"][1].startswith("50 messages")


@both_modes
def test_threads_may_record_at_once(tmp_path, realtime):
    def record(topic):
        for tick in range(2000):
            log.record(topic, tick / 100, count=tick)

    with open_log(tmp_path / "a.mcap", realtime=realtime) as log:
        threads = [threading.Thread(target=record, args=(topic,)) for topic in ("/a", "/b")]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    read = read_log(log.path)
    assert list(read["/a"]["count"]) == list(read["/b"]["count"]) == list(range(2000))


def test_a_users_signals_take_any_name_and_shape(tmp_path):
    gain = np.array([1.0, 2.0])
    with open_log(tmp_path / "a.mcap") as log:
        record_signals(log, 0.0, {"time": 5, "topic": gain, "self": np.eye(2), 7: object()})
        gain += 1.0
        record_signals(log, 0.1, {"topic": [*gain, 4.0], "mode": "dive"})
    signals = read_log(log.path)["/signals"]
    np.testing.assert_equal(signals["time"], [5.0, math.nan])
    np.testing.assert_equal(signals["topic"], [[1.0, 2.0, math.nan], [2.0, 3.0, 4.0]])
    np.testing.assert_equal(signals["self"], [np.eye(2), np.full((2, 2), math.nan)])
    assert np.isnan(signals["7"]).all()
    assert list(signals["mode"]) == ["", "dive"]


@both_modes
def test_a_log_that_cannot_be_kept_refuses_before_arming(tmp_path, monkeypatch, realtime):
    with open_log("/dev/null", realtime=realtime) as log:
        log.require_writable()
    with (
        open_log("/dev/full", realtime=realtime) as log,
        pytest.raises(RefusedError, match="space"),
    ):
        log.require_writable()
    with open_log(tmp_path / "a.mcap", realtime=realtime) as log:
        log.require_writable()
        monkeypatch.setattr(writer, "FREE_SPACE_MIN", 1e18)
        with pytest.raises(RefusedError, match="MB free"):
            log.require_writable()


@pytest.mark.parametrize("armed", [False, True])
def test_only_a_flight_that_never_armed_is_discarded(tmp_path, armed):
    path = tmp_path / "a.mcap"
    path.write_text("precious")
    with open_log(path, overwrite=True) as log:
        if armed:
            log.record("/event", 0.0, kind="arm", name="arm")
        log.discard()
    assert list(tmp_path.iterdir()) == [path]
    assert read_log(path).complete if armed else path.read_text() == "precious"

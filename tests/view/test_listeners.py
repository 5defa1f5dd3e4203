import logging
import os
import pty
import signal
import sys
import threading
import time
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from flightstack.errors import InputError
from flightstack.log import NullRecorder
from flightstack.view import feed
from flightstack.view.listeners import watched


@pytest.fixture
def terminal(monkeypatch):
    """Sends events to a pseudo-terminal, and gives a function that reads it up to a text."""
    ours, theirs = pty.openpty()
    logger = logging.getLogger("flightstack")
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(theirs, "w") as stream:
        monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(stream)])
        level = logger.level
        logger.setLevel(logging.INFO)

        def read_until(text):
            seen, deadline = "", time.monotonic() + 10.0
            os.set_blocking(ours, False)
            while text not in seen and time.monotonic() < deadline:
                try:
                    seen += os.read(ours, 4096).decode()
                except BlockingIOError:
                    time.sleep(0.02)
            return seen

        yield read_until
        logger.setLevel(level)
    os.close(ours)


def test_without_a_terminal_or_a_viewer_nothing_listens():
    log = NullRecorder()
    with watched(log, None, {}, view=False, realtime=True) as recorder:
        assert recorder is log


def test_the_status_line_stays_below_the_events(terminal):
    line = "flip          1.00 -2.00  1.50 m err  3 cm 11.8 V  76% link  4 ms mocap 1.2 s"
    with watched(NullRecorder(), None, {}, view=False, realtime=True) as recorder:
        recorder.record(
            "/estimate", 5.0, position=np.array([1, -2, 1.5]), velocity=np.array([2, 0, 0])
        )
        recorder.record("/reference", 5.005, position=np.array([1.01, -2, 1.53]))
        recorder.record("/reference", 5.03, position=np.zeros(3))
        recorder.record("/battery", 5.0, voltage=11.8, remaining=0.76)
        recorder.record("/imu", 5.0, arrival=5.002)
        recorder.record("/mocap", 3.8)
        recorder.record("/tick", 5.006)
        recorder.record("/event", 4.0, kind="step", name="flip")
        recorder.record("/event", 1.0, kind="arm", name="arm")
        assert terminal(line) == line
        logging.getLogger("flightstack.flight").info("an event")
        assert terminal(line) == f"\r\x1b[Kan event\r\n{line}"
    logging.getLogger("flightstack.flight").info("after")
    assert terminal("after\r\n") == "\r\x1b[Kafter\r\n"


def stand_in(monkeypatch, code):
    monkeypatch.setattr(feed, "require_viewer", lambda: None)
    monkeypatch.setattr(feed, "_COMMAND", (sys.executable, "-c", code))
    monkeypatch.setattr(feed, "_CLOSE_TIMEOUT", 0.2)


@pytest.mark.parametrize("then", ["import time; time.sleep(60)", "exit()"])
def test_a_stuck_or_dead_viewer_holds_nothing_up(monkeypatch, then):
    stand_in(monkeypatch, f"print('http://127.0.0.1', flush=True); {then}")
    monkeypatch.setattr(feed, "BACKLOG_MAX", 3000)

    def fly():
        for tick in range(30_000):  # many times what a pipe holds
            viewer.record("/reference", tick / 100, position=np.full(3, 1 / 3))
            if tick == 3000:
                time.sleep(0.2)

    with feed.ViewerFeed(None, {}, realtime=True) as viewer:
        flight = threading.Thread(target=fly, daemon=True)
        flight.start()
        flight.join(20.0)
        assert not flight.is_alive()
        assert len(viewer._queue) <= 3000
    assert viewer.process.wait(10.0) in (0, -signal.SIGKILL)


def test_a_viewer_that_cannot_start_says_why(monkeypatch):
    stand_in(monkeypatch, "print('no port is free')")
    with (
        pytest.raises(InputError, match="no port is free"),
        feed.ViewerFeed(None, {}, realtime=True),
    ):
        pass


def test_the_real_viewer_serves_its_page_and_ends_with_a_flight_that_never_flew():
    pytest.importorskip("viser")
    with feed.ViewerFeed({"name": "test"}, {}, realtime=True) as viewer:
        assert viewer.address.startswith("http://127.0.0.1:")
        with build_opener(ProxyHandler({})).open(viewer.address, timeout=10.0) as page:
            assert b"<html" in page.read()
    assert viewer.process.wait(10.0) is not None

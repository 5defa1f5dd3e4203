import os
import pty
import signal
import subprocess
import sys
import termios
from concurrent.futures import ThreadPoolExecutor

import pytest

from flightstack.errors import RefusedError
from flightstack.flight.operator import Operator

# It leads a session of its own, so that the pseudo-terminal becomes its controlling terminal.
LISTENER = """
import fcntl, termios, time
from flightstack.flight.operator import Operator
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
operator = Operator()
with operator.listening(keyboard=True):
    print("listening", flush=True)
    while not (operator.land or operator.kill):
        time.sleep(0.01)
print(operator.land, operator.kill)
"""


@pytest.mark.parametrize(
    ("keys", "request_made"),
    [
        (b"x ", "None the operator cut the motors"),
        (b"\x1c", "None the operator cut the motors"),
        (b"x\n\x1a\x03", "asked to land (Ctrl-C) None"),
    ],
    ids=["space", "Ctrl-backslash", "other keys, Ctrl-Z and Ctrl-C"],
)
def test_keys_on_a_terminal_land_or_cut_and_leave_it_as_it_was(keys, request_made):
    keyboard, terminal = pty.openpty()
    before = termios.tcgetattr(keyboard)
    command = [sys.executable, "-c", LISTENER]
    process = subprocess.Popen(
        command, stdin=terminal, stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        assert process.stdout.readline() == "listening\n"
        os.write(keyboard, keys)
        assert process.communicate(timeout=60)[0].strip() == request_made
        assert termios.tcgetattr(keyboard) == before
    finally:
        process.kill()
        os.close(keyboard)
        os.close(terminal)


# The main thread waits, as a program's does while its flights run.
IN_THREADS = """
import signal, threading, time
from flightstack.flight.operator import Operator
signal.signal(signal.SIGINT, signal.default_int_handler)
operators, ready = [Operator(), Operator()], threading.Barrier(3)
def fly(operator):
    with operator.listening(keyboard=False):
        ready.wait()
        while not (operator.land or operator.kill):
            time.sleep(0.01)
threads = [threading.Thread(target=fly, args=(each,)) for each in operators]
for thread in threads:
    thread.start()
ready.wait()
print("listening", flush=True)
for thread in threads:
    thread.join()
print(*{(each.land, each.kill, each.terminated) for each in operators})
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("restored")
"""


@pytest.mark.parametrize(
    ("number", "requests"),
    [
        (signal.SIGINT, ("asked to land (Ctrl-C)", None, False)),
        (signal.SIGTERM, ("asked to land (SIGTERM)", None, True)),
        (signal.SIGQUIT, (None, "the operator cut the motors", False)),
    ],
)
def test_a_signal_reaches_every_flight_in_other_threads(number, requests):
    process = subprocess.Popen(
        [sys.executable, "-c", IN_THREADS], stdout=subprocess.PIPE, text=True
    )
    try:
        assert process.stdout.readline() == "listening\n"
        process.send_signal(number)
        assert process.communicate(timeout=60)[0] == f"{requests}\nrestored\n"
    finally:
        process.kill()


def test_a_thread_that_cannot_have_the_signals_is_refused(monkeypatch):
    def fly():
        with Operator().listening(keyboard=False):
            pass

    monkeypatch.delattr("faulthandler.register")
    with ThreadPoolExecutor(1) as pool, pytest.raises(RefusedError, match="main thread"):
        pool.submit(fly).result()

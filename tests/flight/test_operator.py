import os
import pty
import subprocess
import sys
import termios

import pytest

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

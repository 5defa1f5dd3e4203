"""A real vehicle flies in a process of its own, which the caller's code cannot hold up.

That process lands the vehicle when its caller goes. It shares the caller's process group, so that
Ctrl-C and Ctrl-\\ reach it directly.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue

import cloudpickle

from flightstack.config.rig import Rig, build_rig
from flightstack.errors import FlightstackError, InputError
from flightstack.flight.fly import FlightOptions
from flightstack.live.link import Link
from flightstack.live.server import LiveServer, Request, Status
from flightstack.planning.mission import Mission
from flightstack.view.status import RemoteTerminal, StatusLine, terminal_handlers

_SENDING_PERIOD = 0.004  # s: a flood of targets must not load the flight's process
_CALLER_CHECK_PERIOD = 0.1  # s
_TEXT_PERIOD = 0.2  # s, of the status line
_NICENESS = -10
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LOG = logging.getLogger("flightstack")


class ProcessLink(Link):
    """Threads do the reading and writing, so that Ctrl-C never tears a message."""

    def __init__(self, rig: Rig, room: Mission, options: FlightOptions) -> None:
        super().__init__()
        # The caller's `confirm` stays here; any function stands for it.
        options = replace(options, confirm=options.confirm and bool)
        try:
            setup = cloudpickle.dumps((rig.resolved(), room, options, _LOG.getEffectiveLevel()))
        except Exception as error:
            cause = f"cannot be sent to the flight's process ({error}); name it as FILE.py:CLASS"
            raise InputError(cause, key="controller") from error
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_ONE_THREAD
                | os.environ
                | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
        self._outbox: SimpleQueue[Request | None] = SimpleQueue()
        threading.Thread(target=self._write, args=(setup,), daemon=True).start()
        threading.Thread(target=self._read, daemon=True).start()

    def _send(self, request: Request) -> None:
        self._outbox.put(request)

    def _write(self, setup: bytes) -> None:
        with suppress(OSError):
            self._connection.send_bytes(setup)
            while (first := self._outbox.get()) is not None:
                batch = [first]
                for _ in range(self._outbox.qsize()):
                    if (request := self._outbox.get()) is None:
                        return
                    if request.method == batch[-1].method == "track":
                        batch.pop()
                    batch.append(request)
                self._connection.send_bytes(cloudpickle.dumps(batch))
                time.sleep(_SENDING_PERIOD)

    def _read(self) -> None:
        status, text = self.status, ""
        with suppress(EOFError, OSError), ExitStack() as stack:
            if handlers := terminal_handlers():
                stack.enter_context(StatusLine(handlers, lambda: text))
            while status.ending is None:
                status, lines, text = self._connection.recv()
                for level, line in lines:
                    _LOG.log(level, "%s", line)
                if status.ending is None:
                    self._receive(status)
        self._outbox.put(None)
        code = self._process.wait()
        cause = f"the flight's process ended with status {code}; the autopilot's failsafe flies"
        self._receive(replace(status, ending=status.ending or FlightstackError(cause)))


class _Caller(RemoteTerminal):
    """The flight process's end of the link. What is logged there is logged by the caller."""

    def __init__(self, connection: Connection, process_id: int) -> None:
        super().__init__()
        self._connection, self._process_id = connection, process_id
        self._lines: deque[tuple[int, str]] = deque(maxlen=1000)
        self._status, self._fresh = Status(), threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append((record.levelno, self.format(record)))

    def publish(self, status: Status) -> None:
        self._status = status
        self._fresh.set()

    def write(self) -> None:
        """Always the newest status, so that a caller who does not read costs no memory."""
        status, text, due = Status(), "", 0.0
        while status.ending is None:
            self._fresh.wait()
            self._fresh.clear()
            status = self._status
            lines = [self._lines.popleft() for _ in range(len(self._lines))]
            if status.time >= due:
                due = status.time + _TEXT_PERIOD
                with suppress(TypeError, ValueError):  # an odd message
                    text = self.readings.text()
            try:
                self._connection.send((status, lines, text))
            except OSError:
                with suppress(OSError):
                    sys.stderr.writelines(f"{line}\n" for _, line in lines)

    def read(self, server: LiveServer) -> None:
        # The pipe alone does not tell: a child that the caller forked may hold it open.
        try:
            while os.getppid() == self._process_id:
                if self._connection.poll(_CALLER_CHECK_PERIOD):
                    for request in pickle.loads(self._connection.recv_bytes()):
                        server.inbox.put(request)
            reason = "the calling program has ended"
        except (EOFError, OSError):
            reason = "the calling program has ended"
        except Exception as error:
            reason = f"a command could not be read: {error!r}"
        server.inbox.put(Request(0, "abandon", (reason,)))


def _serve(connection: Connection, caller_id: int) -> None:
    with suppress(OSError):
        os.nice(_NICENESS)
    caller = _Caller(connection, caller_id)
    writing = threading.Thread(target=caller.write, daemon=True)
    writing.start()
    try:
        rig, room, options, level = pickle.loads(connection.recv_bytes())
        _LOG.setLevel(level)
        _LOG.addHandler(caller)
        server = LiveServer(build_rig(rig), room, caller.publish)
        import scipy.interpolate  # noqa: F401  # planned steps may need it, and it loads slowly

        threading.Thread(target=caller.read, args=(server,), daemon=True).start()
        last = server.run(options)
    except BaseException as error:
        last = Status(ending=error)
    if isinstance(last.ending, BaseException) and not isinstance(last.ending, FlightstackError):
        if isinstance(last.ending, Exception):
            _LOG.error("The flight's process failed.", exc_info=last.ending)
        last = replace(last, ending=FlightstackError(f"the flight ended with {last.ending!r}"))
    caller.publish(last)
    while writing.is_alive() and os.getppid() == caller_id:
        writing.join(_CALLER_CHECK_PERIOD)
    writing.join(_CALLER_CHECK_PERIOD)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), int(sys.argv[2]))

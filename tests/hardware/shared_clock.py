"""Runs a flightstack command on a clock that it shares with one other process.

    python shared_clock.py DESCRIPTOR first|second RIG COMMAND...

The two take turns, passing the time over a socket, and it jumps ahead only when both are waiting.
So a busy machine makes a flight take longer but cannot make a tick late. The commands, their
sockets and every byte between them are the real ones.
"""

import os
import select
import signal
import socket
import struct
import sys
import threading
import time
from pathlib import Path

TURN = struct.Struct("dd?")  # the time; when the sender wants to wake; whether it has done nothing
EPOCH = 1.8e9
AFTERMATH = 8.0  # s for which the server goes on alone, to show how a flight ends


class SharedClock:
    def __init__(self, peer, first):
        self.time = 1000.0
        self.alone_since = None
        self._peer, self._select, self._lock = peer, select.select, threading.Lock()
        self._first = first
        if not first:
            self._receive()

    def monotonic(self):
        self.time += 1e-7  # so that no loop can wait for a rounding error
        return self.time

    def select(self, readers, writers, others, timeout):
        wake, idle = self.time + timeout, False
        while not any(ready := self._select(readers, writers, others, 0)) and self.time < wake:
            with self._lock:
                their_wake, they_idled = self._pass_turn(wake, idle)
            idle = True
            if they_idled and not any(self._select(readers, writers, others, 0)):
                self.time = max(self.time, min(wake, their_wake))
        return ready

    def _pass_turn(self, wake, idle):
        try:
            self._peer.send(TURN.pack(self.time, wake, idle))
            return self._receive()
        except (OSError, struct.error):
            self.alone_since = self.alone_since or self.time
            if self._first and self.time > self.alone_since + AFTERMATH:
                os.kill(os.getpid(), signal.SIGTERM)
            return wake, True

    def _receive(self):
        now, wake, idle = TURN.unpack(self._peer.recv(TURN.size, socket.MSG_WAITALL))
        self.time = max(self.time, now)
        return wake, idle


def main():
    descriptor, order, rig, *command = sys.argv[1:]
    clock = SharedClock(socket.socket(fileno=int(descriptor)), order == "first")
    time.monotonic, select.select = clock.monotonic, clock.select
    time.time = lambda: EPOCH + clock.time
    time.perf_counter = time.thread_time  # the solver's budget
    while order == "second" and not Path(rig).exists() and clock.alone_since is None:
        clock.select([], [], [], 0.01)

    from flightstack.cli.main import main

    return main(command)


if __name__ == "__main__":
    sys.exit(main())

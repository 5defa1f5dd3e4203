"""The child process of `VendorFeed`: one JSON datagram for each frame.

Its watchdog is the kernel's alarm, which ends the process even when the library hangs with the
interpreter's lock held, and so also when the parent is gone.
"""

import json
import signal
import socket
import sys
import time
from typing import Any

_CONNECT_PATIENCE = 5.0  # s
_FRAME_PATIENCE = 1.0  # s
_BODIES_MAX = 100


def relay(parent: socket.socket, system: str, options: dict[str, str], name: str) -> None:
    import motioncapture

    signal.setitimer(signal.ITIMER_REAL, _CONNECT_PATIENCE)
    server = motioncapture.connect(system, options)
    while True:
        server.waitForNextFrame()
        arrival, bodies = time.monotonic(), server.rigidBodies
        signal.setitimer(signal.ITIMER_REAL, _FRAME_PATIENCE)
        # The vehicle first, in case there are more than a datagram holds.
        names = sorted(bodies, key=lambda each: each != name)[:_BODIES_MAX]
        poses = {each: _pose(bodies[each]) for each in names}
        parent.send(json.dumps({"time": arrival, "poses": poses}).encode())


def _pose(body: Any) -> list[float]:
    """Position and xyzw."""
    turn = body.rotation
    return [float(each) for each in (*body.position, turn.x, turn.y, turn.z, turn.w)]


def main() -> None:
    descriptor, system, options, name = json.loads(sys.argv[1])
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    with socket.socket(fileno=descriptor) as parent:
        try:
            relay(parent, system, options, name)
        except Exception as error:  # the library raises whatever the vendor's does
            parent.send(json.dumps({"error": str(error)[:200]}).encode())


if __name__ == "__main__":
    main()

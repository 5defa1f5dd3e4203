"""The radio between the flight computer and the autopilot, with its flaws and faults."""

from dataclasses import dataclass

import numpy as np

from ..ticks import DelayLine
from ..world import World
from .ports import SerialPort, UdpPort
from .protocol import Codec, Message, mavlink, message_id

_BACKLOG_MAX = 0.01  # s on the wire, beyond which PX4 would thin out its streams
_NEVER_THINNED = frozenset(
    getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    for name in ("HEARTBEAT", "COMMAND_ACK", "PARAM_VALUE", "STATUSTEXT", "TIMESYNC")
)


@dataclass(frozen=True)
class Flaws:
    """Of each packet, in each direction. Packets keep their order."""

    delay: float = 0.0  # s
    jitter: float = 0.0  # s, either side of the delay, which is raised to leave room for it
    loss: float = 0.0  # share
    baud: float | None = None  # limits what the autopilot sends

    @property
    def mean_delay(self) -> float:
        return max(self.delay, self.jitter)

    def transit(self, random: np.random.Generator) -> float | None:
        """The seconds that one packet takes; None if it is lost."""
        if self.loss and random.random() < self.loss:
            return None
        return self.mean_delay + (self.jitter and random.uniform(-self.jitter, self.jitter))


class Link:
    def __init__(self, port: UdpPort | SerialPort, world: World, flaws: Flaws) -> None:
        self.port = port
        # Setpoints also take sim.command_delay. The rest do not, or it would skew the time sync.
        self.setpoints, self.uplink = DelayLine[Message](), DelayLine[Message]()
        self.downlink = DelayLine[bytes]()
        self._world, self._flaws = world, flaws
        self._random = world.random.spawn(1)[0]
        self._codec = Codec()
        self._wire_free_at = 0.0

    def listen(self, now: float) -> None:
        for data in self.port.read():
            for message in self._codec.decode(data):
                self.port.keep_sender(now)
                if (transit := self._transit()) is None:
                    continue
                if message.get_msgId() == mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET:
                    self.setpoints.put(now + transit + self._world.command_delay(), message)
                else:
                    self.uplink.put(now + transit, message)

    def send(self, frame: bytes, now: float) -> None:
        """From the autopilot."""
        kind, faults = message_id(frame), self._world.faults.kinds
        if kind == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU and "imu_dropout" in faults:
            return
        if self._flaws.baud is not None:
            if self._wire_free_at > now + _BACKLOG_MAX and kind not in _NEVER_THINNED:
                return
            # Ten bits a byte, with start and stop.
            now = self._wire_free_at = (
                max(self._wire_free_at, now) + 10 * len(frame) / self._flaws.baud
            )
        if (transit := self._transit()) is not None:
            self.downlink.put(now + transit, frame)

    def flush(self, now: float) -> None:
        for frame in self.downlink.take(now):
            self.port.write(frame)

    def _transit(self) -> float | None:
        return (
            None if "link_loss" in self._world.faults.kinds else self._flaws.transit(self._random)
        )

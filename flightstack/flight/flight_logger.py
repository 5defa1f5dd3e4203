"""Turns the flight's records into log messages, and tells the operator of its events."""

import logging
import math
import threading
from collections.abc import Mapping
from itertools import count
from queue import PriorityQueue, SimpleQueue
from typing import Any

from flightstack.arrays import Array
from flightstack.control.controller import Solve
from flightstack.estimation import Estimate, Innovation
from flightstack.formatting import printable
from flightstack.lie import so3
from flightstack.log.recorder import Recorder, record_horizon, record_signals
from flightstack.vehicle import BatterySample, BodySample, Command, ImuSample, PoseSample

_LOG = logging.getLogger(__name__)
_QUIET_KINDS = frozenset({"outcome", "mission"})
_HOLD_TIME = 0.1  # s


class FlightLogger:
    def __init__(self, recorder: Recorder, *, realtime: bool) -> None:
        self._recorder, self._record = recorder, recorder.record
        self._held: PriorityQueue[tuple[float, int, str]] = PriorityQueue()  # time, number, line
        self._numbers = count()
        # A terminal can block, so in real time a thread does the talking.
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._speaker = threading.Thread(target=self._speak, daemon=True) if realtime else None
        if self._speaker is not None:
            self._speaker.start()

    def close(self) -> None:
        self.print_until(math.inf)
        if self._speaker is not None:
            self._lines.put(None)
            self._speaker.join(timeout=1.0)

    def say(self, time: float, text: str) -> None:
        self._held.put((time, next(self._numbers), f"{time:7.2f} s  {printable(text)}"))

    def print_until(self, now: float) -> None:
        """Steps are stamped ahead of the clock and arming behind it, so lines wait their turn."""
        while self._held.queue and self._held.queue[0][0] <= now - _HOLD_TIME:
            *_, line = self._held.get()
            if self._speaker is None:
                _LOG.info("%s", line)
            else:
                self._lines.put(line)

    def event(self, time: float, kind: str, name: str, detail: str = "", **fields: Any) -> None:
        self._record("/event", time, kind=kind, name=name, detail=detail, **fields)
        if kind not in _QUIET_KINDS:
            name = fields.get("label") or name
            words = (kind, name if name not in (kind, "message") else "", detail)
            self.say(time, ": ".join(filter(None, words)))

    def imu(self, sample: ImuSample) -> None:
        self._record(
            "/imu",
            sample.time,
            gyro=sample.gyro,
            accelerometer=sample.accelerometer,
            arrival=sample.arrival,
        )

    def pose(self, pose: PoseSample) -> None:
        self._record(
            "/mocap",
            pose.time,
            position=pose.position,
            quaternion_wxyz=so3.to_quaternion_wxyz(pose.rotation),
            arrival=pose.arrival,
        )

    def body(self, body: BodySample) -> None:
        self._record(
            "/body",
            body.time,
            name=body.name,
            position=body.position,
            quaternion_wxyz=so3.to_quaternion_wxyz(body.rotation),
        )

    def battery(self, sample: BatterySample, arrival: float) -> None:
        self._record(
            "/battery",
            sample.time,
            voltage=sample.voltage,
            current=sample.current,
            remaining=sample.remaining,
            arrival=arrival,
        )

    def innovation(self, innovation: Innovation) -> None:
        self._record(
            "/innovation",
            innovation.time,
            position=innovation.position,
            attitude=innovation.attitude,
            position_deviation=innovation.position_deviation,
            attitude_deviation=innovation.attitude_deviation,
            nis=innovation.nis,
            accepted=innovation.accepted,
        )

    def estimate(self, estimate: Estimate) -> None:
        self._record(
            "/estimate",
            estimate.time,
            position=estimate.position,
            velocity=estimate.velocity,
            quaternion_wxyz=so3.to_quaternion_wxyz(estimate.rotation),
            body_rates=estimate.body_rates,
            gyro_bias=estimate.gyro_bias,
            accelerometer_bias=estimate.accelerometer_bias,
        )

    def reference(
        self,
        time: float,
        position: Array,
        velocity: Array,
        rotation: Array,
        body_rates: Array,
        thrust: float,
    ) -> None:
        self._record(
            "/reference",
            time,
            position=position,
            velocity=velocity,
            quaternion_wxyz=so3.to_quaternion_wxyz(rotation),
            body_rates=body_rates,
            thrust=thrust,
        )

    def command(self, time: float, command: Command, source: str, thrust_scale: float) -> None:
        self._record(
            "/command",
            time,
            thrust=command.thrust,
            body_rates=command.body_rates,
            source=source,
            thrust_scale=thrust_scale,
        )

    def solve(self, time: float, solve: Solve) -> None:
        self._record(
            "/solver",
            time,
            status=solve.status,
            iterations=solve.iterations,
            seconds=solve.seconds,
            kkt_error=solve.kkt_error,
        )

    def signals(self, time: float, signals: Mapping[str, Any]) -> None:
        record_signals(self._recorder, time, signals)

    def horizon(self, time: float, positions: Array) -> None:
        record_horizon(self._recorder, time, positions)

    def tick(self, time: float, period: float, seconds: float, imu_age: float) -> None:
        self._record("/tick", time, period=period, seconds=seconds, imu_age=imu_age)

    def _speak(self) -> None:
        while (line := self._lines.get()) is not None:
            _LOG.info("%s", line)

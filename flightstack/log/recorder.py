"""What the flight loop and the vehicles see of the log.

| Topic | Fields |
|---|---|
| /truth | position, velocity, quaternion_wxyz, body_rates, motor_forces, on_ground |
| /estimate | position, velocity, quaternion_wxyz, body_rates, gyro_bias, accelerometer_bias |
| /reference | position, velocity, quaternion_wxyz, body_rates, thrust |
| /command | thrust, body_rates, source, thrust_scale |
| /solver | status, iterations, seconds, kkt_error |
| /event | kind, name, detail |
| /imu | gyro, accelerometer, arrival |
| /mocap | position, quaternion_wxyz, arrival |
| /battery | voltage, current, remaining, arrival |
| /innovation | position, attitude, position_deviation, attitude_deviation, nis, accepted |
| /tick | period, seconds, imu_age |
| /throttle | throttle, voltage |
| /link | round_trip, imu_rate, mocap_rate, garbage |
"""

from typing import Any, Protocol


class Recorder(Protocol):
    def record(self, topic: str, time: float, **fields: Any) -> None:
        """Log a message about the instant `time`. Never blocks or raises; safe from any thread.

        Fields are numbers, text, None or arrays that nobody writes to afterwards.
        """


class NullRecorder:
    """Keeps nothing."""

    def record(self, topic: str, time: float, **fields: Any) -> None:
        pass

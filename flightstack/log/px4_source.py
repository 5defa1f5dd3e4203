"""PX4's topics as they were logged, with the right one chosen where there are several instances."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from flightstack.arrays import Array
from flightstack.log.contents import Topic, join

NAMES = """actuator_motors actuator_outputs battery_status esc_status estimator_selector_status
    estimator_sensor_bias estimator_status failsafe_flags failure_detector_status sensor_combined
    system_power vehicle_angular_velocity vehicle_attitude vehicle_attitude_setpoint
    vehicle_land_detected vehicle_local_position vehicle_local_position_setpoint
    vehicle_rates_setpoint vehicle_status vehicle_visual_odometry"""
DURATION_MAX = 86_400.0  # s; a later timestamp is damage
ARMED = 2  # vehicle_status.arming_state

_ROTORS = {13: 6, 14: 8}  # by MAV_TYPE
_LIVE_PACK = 2.0  # V, above what an idle input reads


class Source:
    def __init__(self, ulog: Any) -> None:
        self._start = float(ulog.start_timestamp)
        self.rotors = _ROTORS.get(ulog.initial_parameters.get("MAV_TYPE"), 4)
        instances: dict[str, dict[int, Topic]] = defaultdict(dict)
        for data in sorted(ulog.data_list, key=lambda each: each.multi_id):
            if "timestamp" in data.data:
                fields = {name: column.astype(float) for name, column in data.data.items()}
                topic = Topic(self.seconds(fields["timestamp"]), fields)
                instances[data.name][data.multi_id] = join([topic]).between(0.0, DURATION_MAX)
        self._topics = {name: next(iter(each.values())) for name, each in instances.items()}
        for name in ("estimator_status", "estimator_sensor_bias"):
            self._topics[name] = self._primary(instances[name]) or self[name]
        # The motors may hang on any bank of outputs, and the pack on any input.
        for name, liveliness in (("actuator_outputs", _movement), ("battery_status", _is_live)):
            self._topics[name] = max(instances[name].values(), key=liveliness, default=Topic())

    def __getitem__(self, name: str) -> Topic:
        return self._topics.get(name, Topic())

    @property
    def end(self) -> float:
        """s, of the last message."""
        return max((float(each.time[-1]) for each in self._topics.values() if each), default=0.0)

    def seconds(self, microseconds: Any) -> Any:
        """A topic's first message may be older than the log."""
        return np.maximum((microseconds - self._start) / 1e6, 0.0)

    def _primary(self, instances: dict[int, Topic]) -> Topic:
        """At each time, the messages of the filter that the vehicle was flown on."""
        selector = self["estimator_selector_status"]
        return join(
            [
                topic.select(held(selector, "primary_instance", topic.time) == number)
                for number, topic in instances.items()
            ]
        )


def held(topic: Topic, field: str, time: Array) -> Array:
    """The field's last value at each time; before its first, that one."""
    if not len(topic):
        return np.full(len(time), math.nan)
    return topic.numbers(field)[(np.searchsorted(topic.time, time, side="right") - 1).clip(0)]


def _movement(outputs: Topic) -> int:
    return len(np.unique(outputs.numbers("output[0]")))


def _is_live(battery: Topic) -> int:
    return int((battery.numbers("voltage_v") > _LIVE_PACK).any())

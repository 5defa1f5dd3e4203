"""Format version 1: the names inside the file, and each topic's JSON Schema.

Adding a topic or a field keeps the version. Changing what one means raises it.
"""

from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 1
LIBRARY = "flightstack"  # starts the MCAP header's `library`
METADATA = "flightstack"  # the record with `format_version` and `seed`
CLOCK_METADATA = "flightstack.clock"  # the record with `origin_unix_seconds`
FOXGLOVE = "/foxglove/"  # starts the topics that only repeat others for that viewer
EMBEDDED = ("mission", "rig", "airframe")  # attachments, each NAME.json

Schema = dict[str, Any]


def _scalar(description: str, kind: str = "number") -> Schema:
    return {"type": kind, "description": description}


def _vector(description: str, size: int = 3) -> Schema:
    shape = {"items": {"type": "number"}, "minItems": size, "maxItems": size}
    return _scalar(description, "array") | shape


_ARRIVAL = {"arrival": _scalar("s, on the log's clock")}
_POSE = {
    "position": _vector("m, world (z up)"),
    "quaternion_wxyz": _vector("body (forward, left, up) to world", 4),
}
_RATES = {"body_rates": _vector("rad/s, body")}
_STATE = _POSE | {"velocity": _vector("m/s, world")} | _RATES
_THRUST = {"thrust": _scalar("N, all motors together")}

TOPICS: dict[str, dict[str, Schema]] = {
    "/truth": _STATE
    | {
        "motor_forces": _vector("N: front-right, rear-right, rear-left, front-left", 4),
        "on_ground": _scalar("touching the floor", "boolean"),
        "armed": _scalar("the motors are driven", "boolean"),
        "clearance": _scalar("m, from the airframe to the nearest obstacle, wall or ceiling"),
    },
    "/estimate": _STATE
    | {"gyro_bias": _vector("rad/s, body"), "accelerometer_bias": _vector("m/s², body")},
    "/reference": _STATE | _THRUST,
    "/command": _THRUST
    | _RATES
    | {
        "source": _scalar("what made the command: mpc, geometric, idle and others", "string"),
        "thrust_scale": _scalar("estimated true thrust per commanded thrust"),
    },
    "/solver": {
        "status": _scalar("converged, or why not", "string"),
        "iterations": _scalar("Newton steps", "integer"),
        "seconds": _scalar("s, the whole solve"),
        "kkt_error": _scalar("of the last iterate"),
    },
    "/event": {
        "kind": _scalar("step, mission, arm, disarm, guard, outcome and others", "string"),
        "name": _scalar("for a step, its label, or else its `do`", "string"),
        "detail": _scalar("for people", "string"),
        "index": _scalar("of a step in its mission", "integer"),
        "do": _scalar("of a step", "string"),
        "definition": _scalar("of a step that the log's mission does not hold", "object"),
        "speed": _scalar("m/s, of a touchdown"),
    },
    "/imu": {
        "gyro": _vector("rad/s, body"),
        "accelerometer": _vector("m/s², specific force, body"),
    }
    | _ARRIVAL,
    "/mocap": _POSE | _ARRIVAL,
    "/body": {"name": _scalar("of another mocap body", "string")}
    | _POSE
    | {"radius": _scalar("m, if it is an obstacle")},
    "/horizon": {
        "position": _scalar("m, world: the controller's plan, from now on", "array")
        | {"items": _vector("m")}
    },
    "/signals": {},  # whatever a controller names
    "/battery": {
        "voltage": _scalar("V, whole pack"),
        "current": _scalar("A"),
        "remaining": _scalar("share of the capacity, 0 to 1"),
    }
    | _ARRIVAL,
    "/innovation": {
        "position": _vector("m, measured less predicted"),
        "attitude": _vector("rad, measured less predicted"),
        "position_deviation": _vector("m, one standard deviation"),
        "attitude_deviation": _vector("rad, one standard deviation"),
        "nis": _scalar("normalised innovation squared, 6 degrees of freedom"),
        "accepted": _scalar("the pose was fused", "boolean"),
    },
    "/tick": {
        "period": _scalar("s, since the last tick"),
        "seconds": _scalar("s, of work in this tick"),
        "imu_age": _scalar("s, of the newest IMU sample"),
    },
    "/throttle": {"throttle": _scalar("0 to 1, as sent"), "voltage": _scalar("V, as assumed")},
    "/link": {
        "round_trip": _scalar("s"),
        "imu_rate": _scalar("Hz"),
        "mocap_rate": _scalar("Hz"),
        "garbage": _scalar("what arrived and could not be parsed"),
    },
}
# Only read from the logs of PX4.
PX4_TOPICS = ("/motors", "/motor_speeds", "/power", "/status", "/test_ratio")


def topic_schema(topic: str, first_message: Mapping[str, Any]) -> Schema:
    """The topic's known fields, and whatever else its first message holds."""
    known = TOPICS.get(topic, {})
    extra = {name: _infer(value) for name, value in first_message.items() if name not in known}
    return {
        "title": f"flightstack.{topic.strip('/')}",
        "description": "A number that is unknown or not finite is written as null.",
        "type": "object",
        "properties": known | extra,
    }


def _infer(value: Any) -> Schema:
    match value:
        case bool():
            return {"type": "boolean"}
        case str():
            return {"type": "string"}
        case list():
            return {"type": "array", "items": _infer(value[0] if value else 0.0)}
        case dict():
            return {"type": "object", "properties": {k: _infer(v) for k, v in value.items()}}
    return {"type": "number"}

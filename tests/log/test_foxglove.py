import json
import math
from importlib import import_module

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader

from flightstack.config.rig import load_rig
from flightstack.log import LogWriter, read_log
from flightstack.log.foxglove import SCHEMAS
from flightstack.log.recorder import record_horizon

MISSION = {
    "obstacle": [{"center": [1, 0, 1], "radius": 0.3}, {"center": [0, 2, 1], "size": [1, 2, 3]}],
    "gate": [{"center": [2, 0, 1], "size": [1, 1]}],
}


def published(descriptor):
    """The strictest JSON Schema for one of Foxglove's published message definitions."""
    if descriptor.full_name.startswith("google."):  # its JSON messages spell times thus
        fields = {"sec": {"type": "integer"}, "nsec": {"type": "integer"}}
    else:
        fields = {field.name: field_schema(field) for field in descriptor.fields}
    return {
        "type": "object",
        "properties": fields,
        "required": list(fields),
        "additionalProperties": False,
    }


def field_schema(field):
    kinds = {
        field.CPPTYPE_DOUBLE: "number",
        field.CPPTYPE_BOOL: "boolean",
        field.CPPTYPE_STRING: "string",
    }
    one = (
        published(field.message_type)
        if field.message_type
        else {"type": kinds.get(field.cpp_type, "integer")}
    )
    return {"type": "array", "items": one} if field.is_repeated else one


def outline(schema):
    if schema["type"] == "object":
        return {name: outline(each) for name, each in schema["properties"].items()}
    return [outline(schema["items"])] if schema["type"] == "array" else schema["type"]


@pytest.fixture
def messages(tmp_path):
    with LogWriter(tmp_path / "a.mcap", mission=MISSION, rig=load_rig().resolved(), seed=0) as log:
        for tick in range(100):
            time, x = tick / 100, math.nan if tick == 40 else tick / 100
            pose = {
                "position": np.array([x, 2.0, 3.0]),
                "quaternion_wxyz": np.array([0.6, 0, 0.8, 0]),
            }
            for topic in ("/estimate", "/reference", "/truth"):
                log.record(topic, time, **pose)
            log.record("/body", time, name="wand", **pose)
            record_horizon(log, time, np.ones((30, 3)))
            if tick == 50:
                race = {"do": "race", "gates": [{"center": [0, 0, 2], "radius": 0.4}]}
                log.record("/event", time, kind="step", name="race", definition=race)
    assert not any("foxglove" in topic for topic in read_log(log.path).topics)
    with log.path.open("rb") as file:
        found = make_reader(file).iter_messages(list(SCHEMAS))
        return [(channel.topic, schema, json.loads(each.data)) for schema, channel, each in found]


def test_schemas_and_messages_are_as_published(messages):
    pytest.importorskip("foxglove_schemas_protobuf")
    assert {topic for topic, *_ in messages} == set(SCHEMAS)
    for _, schema, message in messages:
        name = schema.name.removeprefix("foxglove.")
        module = import_module(f"foxglove_schemas_protobuf.{name}_pb2")
        theirs = published(getattr(module, name).DESCRIPTOR)
        assert outline(json.loads(schema.data)) == outline(theirs)
        jsonschema.Draft7Validator(theirs).validate(message)


def test_they_show_the_flight_and_the_room(messages):
    last = {topic: message for topic, _, message in messages}
    transform = last["/foxglove/tf"]
    assert (transform["parent_frame_id"], transform["child_frame_id"]) == ("world", "body")
    assert transform["rotation"] == {"w": 0.6, "x": 0.0, "y": 0.8, "z": 0.0}
    assert transform["translation"] == {"x": transform["timestamp"]["nsec"] / 1e9, "y": 2, "z": 3}
    room, vehicle = last["/foxglove/scene"]["entities"]
    assert (len(room["cubes"]), room["cubes"][0]["size"]) == (5, {"x": 1, "y": 2, "z": 3})
    assert [each["size"]["x"] for each in room["spheres"]] == [0.6, 0.8]
    assert vehicle["frame_id"] == "body"

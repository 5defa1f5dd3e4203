"""The fields of the three standard Foxglove messages that a log carries, as JSON Schemas."""

from flightstack.log.format import Schema


def _record(numbers: str = "", **fields: Schema) -> Schema:
    return {"type": "object", "properties": dict.fromkeys(numbers.split(), _NUMBER) | fields}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


_NUMBER, _INTEGER = {"type": "number"}, {"type": "integer"}
_TEXT, _FLAG = {"type": "string"}, {"type": "boolean"}
_TIME = _record(sec=_INTEGER, nsec=_INTEGER)
_VECTOR, _QUATERNION, _COLOUR = _record("x y z"), _record("x y z w"), _record("r g b a")
_POSE = _record(position=_VECTOR, orientation=_QUATERNION)
_VERTICES = {"points": _list(_VECTOR), "colors": _list(_COLOUR), "indices": _list(_INTEGER)}


def _primitives(numbers: str = "", **fields: Schema) -> Schema:
    return _list(_record(numbers, pose=_POSE, color=_COLOUR, **fields))


ENTITY_LISTS = {
    "metadata": _list(_record(key=_TEXT, value=_TEXT)),
    "arrows": _primitives("shaft_length shaft_diameter head_length head_diameter"),
    "cubes": _primitives(size=_VECTOR),
    "spheres": _primitives(size=_VECTOR),
    "cylinders": _primitives("bottom_scale top_scale", size=_VECTOR),
    "lines": _primitives("thickness", type=_INTEGER, scale_invariant=_FLAG, **_VERTICES),
    "triangles": _primitives("", **_VERTICES),
    "texts": _primitives("font_size", billboard=_FLAG, scale_invariant=_FLAG, text=_TEXT),
    "models": _primitives(
        scale=_VECTOR,
        override_color=_FLAG,
        url=_TEXT,
        media_type=_TEXT,
        data=_TEXT | {"contentEncoding": "base64"},
    ),
}
_ENTITY = _record(
    "",
    timestamp=_TIME,
    frame_id=_TEXT,
    id=_TEXT,
    lifetime=_TIME,
    frame_locked=_FLAG,
    **ENTITY_LISTS,
)

POSE_IN_FRAME = {"title": "foxglove.PoseInFrame"} | _record(
    timestamp=_TIME, frame_id=_TEXT, pose=_POSE
)
FRAME_TRANSFORM = {"title": "foxglove.FrameTransform"} | _record(
    timestamp=_TIME,
    parent_frame_id=_TEXT,
    child_frame_id=_TEXT,
    translation=_VECTOR,
    rotation=_QUATERNION,
)
SCENE_UPDATE = {"title": "foxglove.SceneUpdate"} | _record(
    deletions=_list(_record(timestamp=_TIME, type=_INTEGER, id=_TEXT)), entities=_list(_ENTITY)
)

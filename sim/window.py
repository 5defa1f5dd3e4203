"""The viewer's process: draws the scene, then the changes, from its standard input until that ends.

Each is a line of JSON.
"""

import json
import math
import os
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any

from flightstack import colours

_TRAIL_STEP = 0.05  # m
_TRAIL_POINTS = 300
_MARKER_RADIUS = 0.03  # m, of a body that is not solid


def main() -> None:
    # Only we may write to the viewer's pipe: the first byte says that the window is open.
    answer = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    import pybullet

    messages = _messages()
    scene = next(messages)
    pybullet.connect(pybullet.GUI, options="--width=1024 --height=720")
    for feature in ("GUI", "SHADOWS", "MOUSE_PICKING", "RENDERING"):
        pybullet.configureDebugVisualizer(getattr(pybullet, f"COV_ENABLE_{feature}"), 0)
    _draw_arena(pybullet, scene["lower"], scene["upper"])
    for solid in scene["solids"]:
        _draw_solid(pybullet, colours.GATE if solid["is_frame"] else colours.OBSTACLE, **solid)
    bodies = [
        _draw_solid(pybullet, colours.BODY, radius=radius or _MARKER_RADIUS)
        for radius in scene["body_radii"]
    ]
    vehicle = _draw_vehicle(pybullet, scene["levers"], scene["rotor_radius"])
    pybullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1)
    os.write(answer, b"1")

    trail: list[Sequence[float]] = []
    trail_dots, reference_dots, focus = -1, -1, None
    view = (20.0, -15.0, max(1.5, 15.0 * scene["levers"][0]))
    for news in messages:
        if "reference" in news:
            reference_dots = _dots(pybullet, reference_dots, news["reference"], colours.REFERENCE)
        if "pose" not in news:
            continue
        position, quaternion = news["pose"]
        pybullet.resetBasePositionAndOrientation(vehicle, position, quaternion)
        for body, place in zip(bodies, news["bodies"], strict=False):
            pybullet.resetBasePositionAndOrientation(body, place, (0, 0, 0, 1))
        # The camera trails the vehicle, at whatever angle and distance the mouse has set.
        yaw, pitch, distance = pybullet.getDebugVisualizerCamera()[8:11] if focus else view
        focus = [0.85 * a + 0.15 * b for a, b in zip(focus or position, position, strict=True)]
        pybullet.resetDebugVisualizerCamera(distance, yaw, pitch, focus)
        if not trail or math.dist(trail[-1], position) > _TRAIL_STEP:
            trail = [*trail[-_TRAIL_POINTS:], position]
            trail_dots = _dots(pybullet, trail_dots, trail, colours.FLOWN)


def _messages() -> Iterator[dict[str, Any]]:
    """What came while the last frame was drawn, with the newest value of each key."""
    rest = b""
    while data := os.read(0, 1 << 20):
        *lines, rest = (rest + data).split(b"\n")
        if lines:
            yield {key: value for line in lines for key, value in json.loads(line).items()}


def _rgba(colour: str) -> tuple[float, ...]:
    return (*colours.rgb(colour), 1.0)


def _dots(bullet: Any, stale: int, points: Sequence[Sequence[float]], colour: str) -> int:
    """Draw points in place of the `stale` ones."""
    item = int(bullet.addUserDebugPoints(points, [colours.rgb(colour)] * len(points), 3))
    if stale >= 0:
        bullet.removeUserDebugItem(stale)
    return item


def _draw_solid(
    bullet: Any,
    colour: str,
    radius: float,
    center: Sequence[float] = (0.0, 0.0, 0.0),
    half_size: Sequence[float] = (),
    yaw: float = 0.0,
    **_: Any,
) -> int:
    kind = bullet.GEOM_BOX if any(half_size) else bullet.GEOM_SPHERE
    size = {"halfExtents": half_size} if any(half_size) else {"radius": radius}
    shape = bullet.createVisualShape(kind, rgbaColor=_rgba(colour), **size)
    return int(
        bullet.createMultiBody(0.0, -1, shape, center, bullet.getQuaternionFromEuler((0, 0, yaw)))
    )


def _draw_arena(bullet: Any, lower: list[float], upper: list[float]) -> None:
    (x0, y0, floor), (x1, y1, _) = lower, upper
    slab = bullet.createVisualShape(
        bullet.GEOM_BOX,
        halfExtents=(0.5 * (x1 - x0), 0.5 * (y1 - y0), 0.01),
        rgbaColor=(0.75, 0.75, 0.75, 1.0),
    )
    bullet.createMultiBody(0.0, -1, slab, (0.5 * (x0 + x1), 0.5 * (y0 + y1), floor - 0.012))
    for start, end in combinations(product(*zip(lower, upper, strict=True)), 2):
        if sum(a != b for a, b in zip(start, end, strict=True)) == 1:
            bullet.addUserDebugLine(start, end, (0.2, 0.2, 0.2))
    for share in (index / 8 for index in range(1, 8)):
        x, y = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
        bullet.addUserDebugLine((x, y0, floor), (x, y1, floor), (0.5, 0.5, 0.5))
        bullet.addUserDebugLine((x0, y, floor), (x1, y, floor), (0.5, 0.5, 0.5))


def _draw_vehicle(bullet: Any, levers: Sequence[float], rotor_radius: float) -> int:
    """A hub, four discs, the front two in the colour of x, and the body's axes."""
    left, front, _ = levers
    hub = bullet.createVisualShape(
        bullet.GEOM_BOX, halfExtents=(front, 0.5 * left, 0.3 * left), rgbaColor=_rgba(colours.FLOWN)
    )
    places = [(x * front, y * left, 0.35 * left) for x, y in product((1, -1), repeat=2)]
    discs = [
        bullet.createVisualShape(
            bullet.GEOM_CYLINDER,
            radius=rotor_radius,
            length=0.1 * left,
            rgbaColor=_rgba(colours.AXIS_COLOURS[0] if x > 0 else colours.OBSTACLE),
        )
        for x, _, _ in places
    ]
    vehicle = int(
        bullet.createMultiBody(
            baseVisualShapeIndex=hub,
            linkMasses=[0.0] * 4,
            linkCollisionShapeIndices=[-1] * 4,
            linkVisualShapeIndices=discs,
            linkPositions=places,
            linkOrientations=[(0, 0, 0, 1)] * 4,
            linkInertialFramePositions=[(0, 0, 0)] * 4,
            linkInertialFrameOrientations=[(0, 0, 0, 1)] * 4,
            linkParentIndices=[0] * 4,
            linkJointTypes=[bullet.JOINT_FIXED] * 4,
            linkJointAxis=[(0, 0, 1)] * 4,
        )
    )
    for axis, colour in enumerate(colours.AXIS_COLOURS):
        tip = [3.0 * left * (axis == each) for each in range(3)]
        bullet.addUserDebugLine(
            (0, 0, 0), tip, colours.rgb(colour), 2, parentObjectUniqueId=vehicle
        )
    return vehicle


if __name__ == "__main__":
    main()

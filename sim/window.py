"""The viewer's process: draws the poses on its standard input, one a line, until that ends."""

import json
import math
import os
import sys
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any

_TRAIL_STEP = 0.05  # m
_TRAIL_POINTS = 300
_NOSE, _TAIL, _FRAME = (0.9, 0.2, 0.1, 1.0), (0.1, 0.4, 0.9, 1.0), (0.15, 0.15, 0.15, 1.0)


def main() -> None:
    # Only we may write to the viewer's pipe: the first byte says that the window is open.
    answer = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    import pybullet

    scene = json.loads(sys.argv[1])
    pybullet.connect(pybullet.GUI, options="--width=1024 --height=720")
    for feature in ("GUI", "SHADOWS", "MOUSE_PICKING"):
        pybullet.configureDebugVisualizer(getattr(pybullet, f"COV_ENABLE_{feature}"), 0)
    _draw_arena(pybullet, scene["lower"], scene["upper"])
    vehicle = _draw_vehicle(pybullet, scene["lever"], scene["rotor_radius"])
    os.write(answer, b"1")

    trail: list[Sequence[float]] = []
    dots, focus = -1, None
    for position, quaternion in _newest_poses():
        pybullet.resetBasePositionAndOrientation(vehicle, position, quaternion)
        # The camera trails the vehicle, at whatever angle and distance the mouse has set.
        yaw, pitch, distance = (
            pybullet.getDebugVisualizerCamera()[8:11] if focus else (20, -15, 1.5)
        )
        focus = [0.85 * a + 0.15 * b for a, b in zip(focus or position, position, strict=True)]
        pybullet.resetDebugVisualizerCamera(distance, yaw, pitch, focus)
        if not trail or math.dist(trail[-1], position) > _TRAIL_STEP:
            trail = [*trail[-_TRAIL_POINTS:], position]
            colors = [(1.0, 0.8, 0.1)] * len(trail)
            stale, dots = dots, pybullet.addUserDebugPoints(trail, colors, 3)
            if stale >= 0:
                pybullet.removeUserDebugItem(stale)


def _newest_poses() -> Iterator[list[list[float]]]:
    """Skips what came while the last frame was drawn. Lines are written whole, so come whole."""
    while lines := os.read(0, 1 << 20).splitlines():
        yield json.loads(lines[-1])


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


def _draw_vehicle(bullet: Any, lever: float, rotor_radius: float) -> int:
    """A hub and four discs, the front two red."""
    hub = bullet.createVisualShape(
        bullet.GEOM_BOX, halfExtents=(lever, 0.5 * lever, 0.3 * lever), rgbaColor=_FRAME
    )
    places = [(x * lever, y * lever, 0.35 * lever) for x, y in product((1, -1), repeat=2)]
    discs = [
        bullet.createVisualShape(
            bullet.GEOM_CYLINDER,
            radius=rotor_radius,
            length=0.1 * lever,
            rgbaColor=_NOSE if x > 0 else _TAIL,
        )
        for x, _, _ in places
    ]
    return int(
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


if __name__ == "__main__":
    main()

"""How near a flight came to what it had to avoid, and to the edges of the gates it had to pass."""

import math
from collections.abc import Sequence

import numpy as np

from flightstack.analysis import signals
from flightstack.analysis.scorecard import GateSummary
from flightstack.analysis.track import each_body
from flightstack.arrays import Array
from flightstack.log import Topic
from flightstack.log.contents import resample
from flightstack.log.scene import Scene
from flightstack.reference.obstacles import Gate
from flightstack.reference.solids import clearance

_GRAZE = 0.02  # m, by which a plan's samples may seem to miss a gate that it only grazes
_DUE = 0.5  # s, on either side of the plan's passage, in which the vehicle's is sought
_NOT_REACHED = GateSummary(math.nan, math.nan, False)


def clearances(state: Topic, bodies: Topic, scene: Scene) -> Array:
    """m from the airframe to the nearest obstacle, frame, wall or ceiling, at each state.

    The simulator knows the airframe's shape. Without it, and to moving obstacles, it is a sphere.
    """
    position = state.numbers("position", 3)
    gaps = state.numbers("clearance")
    if "clearance" not in state:
        gaps = clearance(scene.solids, position)
        if scene.arena is not None:
            lower, upper = scene.arena
            walls = np.hstack([position[:, :2] - lower[:2], upper - position])
            gaps = np.minimum(gaps, walls.min(axis=1))
        gaps = gaps - scene.radius
    for body in each_body(bodies.select(bodies.numbers("radius") > 0.0)):
        apart = signals.norm(
            position - resample(body.time, body.numbers("position", 3), state.time)
        )
        gaps = np.fmin(gaps, apart - signals.peak(body["radius"]) - scene.radius)
    return np.where(np.isfinite(gaps), gaps, math.nan)


def passages(gates: Sequence[Gate], track: Topic, radius: float) -> tuple[GateSummary, ...]:
    """A gate is judged where the reference takes it, so that no later lap mends a miss."""
    results, after = [], -math.inf
    flown, wanted = track.numbers("position", 3), track.numbers("reference", 3)
    for gate in gates:
        times, depths = _approaches(gate, track.time, wanted)
        due = np.flatnonzero((depths > -_GRAZE) & (times >= after))
        if not len(due):
            break
        visit = due[due - due[0] == np.arange(len(due))]
        after = float(times[visit[depths[visit].argmax()]])
        times, depths = _approaches(gate, track.time, flown)
        near = np.flatnonzero((np.abs(times - after) < _DUE) & np.isfinite(depths))
        if not len(near):
            results.append(_NOT_REACHED)
            continue
        best = near[depths[near].argmax()]
        margin = float(depths[best]) - (radius if gate.size else 0.0)
        results.append(GateSummary(float(times[best]), margin, bool(depths[best] >= 0.0)))
    return (*results, *[_NOT_REACHED] * (len(gates) - len(results)))


def _approaches(gate: Gate, time: Array, points: Array) -> tuple[Array, Array]:
    """For each straight piece of a path: when it is deepest inside the gate, and how deep, in m.

    A piece that does not cross a frame's plane forwards has no depth.
    """
    local = (points - gate.center) @ gate.axes
    start, way = local[:-1], np.diff(local, axis=0)
    if gate.size is None:
        share = (-(start * way).sum(axis=1) / np.maximum((way * way).sum(axis=1), 1e-18)).clip(0, 1)
        depth = (gate.radius or 0.0) - signals.norm(start + share[:, None] * way)
    else:
        crosses = (start[:, 0] < 0.0) & (local[1:, 0] >= 0.0)
        share = -start[:, 0] / np.where(crosses, way[:, 0], math.nan)
        aside = np.abs(start + share[:, None] * way)[:, 1:]
        depth = (0.5 * np.array(gate.size) - aside).min(axis=1)
    return time[:-1] + share * np.diff(time), depth

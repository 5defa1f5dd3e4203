"""The figures of docs/races.md: Split-S planned and flown, and random tracks.

The track file is JSON, with `start`, `finish`, `radius`, the `gates`' centres and the ideal
`airframe`. Without it, only the random tracks are planned.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

import flightstack
from flightstack.analysis.summary import summarize
from flightstack.config.airframe import Airframe, load_airframe, shipped_airframes
from flightstack.config.arena import Arena
from flightstack.planning.race import plan_race
from flightstack.planning.steps import Race
from flightstack.reference.obstacles import Obstacle
from flightstack.reference.samples import Stance
from flightstack.reference.space import FreeSpace


def race_step(track):
    gates = [{"center": center, "radius": track["radius"]} for center in track["gates"]]
    return Race(gates=gates, finish=track["finish"])


def ideal_race(track):
    """The arguments of `plan_race`: no drag, the least lag, all of each motor, and no floor."""
    body = dict(track["airframe"])
    shares = {"motor_share_min": 0.0, "motor_share_max": 1.0}
    planner = shares | {"body_rate_max": body.pop("body_rate_max")}
    airframe = Airframe(**body, motor_lag=0.002, drag=(0.0, 0.0, 0.0), planner=planner)
    space = FreeSpace.for_plans(Arena(size=(40, 40, 20), floor_center=(0, 0, -5)), (), 0.1)
    return Stance(np.array(track["start"]), 0.0), race_step(track), airframe, space


def flown(track, seed, log):
    steps = [{"do": "takeoff", "height": track["start"][2]}, race_step(track).model_dump()]
    mission = flightstack.build_mission({"name": "split-s", "step": [*steps, {"do": "land"}]})
    place = {"arena.size": [30, 30, 8], "sim.start_position": track["start"][:2]}
    rig = flightstack.load_rig(None, {"airframe": "racer", **place})
    result = flightstack.fly(mission, rig, seed=seed, log=log)
    summary = summarize(result.log)
    return result.outcome, summary.races[0], summary.steps[1]


def random_race(seed):
    """3 to 20 gates at random places: balls, frames at any angle or both, some among obstacles."""
    random = np.random.default_rng(seed)
    names = sorted(shipped_airframes())
    airframe = load_airframe(names[seed % len(names)])
    framed, obstructed = ((0.0, False), (1.0, False), (0.5, True), (1.0, True))[seed % 4]
    size = np.append(np.full(2, random.choice([10, 15, 25, 40])), random.choice([4, 6, 10]))
    arena = Arena(size=size.tolist())

    def place():
        return random.uniform(arena.lower + 1.1, arena.upper - 1.1)

    points, count = [], random.integers(3, 21)
    while len(points) < count + 2:
        point = place()
        if all(np.linalg.norm(point - other) > 1.5 for other in points):
            points.append(point)
    gates, obstacles = [], []
    for center in points[2:]:
        opening = 2.0 * airframe.radius + random.uniform(0.3, 1.0, 2)
        frame = {"size": opening, "yaw_deg": random.uniform(-180, 180)}
        shape = frame if random.random() < framed else {"radius": random.uniform(0.1, 0.6)}
        gates.append({"center": center, **shape})
    for _ in range(12 * obstructed):
        edges = random.uniform(0.1, [size[0] / 3.0, 1.0, 2.0 * size[2]])
        box = {"size": edges, "yaw_deg": random.uniform(0, 180)}
        shape = box if random.random() < 0.5 else {"radius": random.uniform(0.3, size[0] / 8.0)}
        obstacle = Obstacle(center=place(), **shape)
        if obstacle.solid().distance(points).min() > 1.0:
            obstacles.append(obstacle)
    start = Stance(points[0], random.uniform(-np.pi, np.pi))
    space = FreeSpace.for_plans(arena, obstacles, airframe.radius)
    return start, Race(gates=gates, finish=points[1]), airframe, space


def timed(race):
    started = time.process_time()
    plan = plan_race(*race)
    return (len(plan.samples) - 1) / 100.0, time.process_time() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track", nargs="?", type=Path)
    parser.add_argument("--seeds", type=int, default=10, help="flights of the track")
    parser.add_argument("--random", type=int, default=50, help="random tracks")
    parser.add_argument("--quick", action="store_true", help="one random track, and no flight")
    given = parser.parse_args()
    if given.track:
        track = json.loads(given.track.read_text("utf-8"))
        laps, seconds = zip(*(timed(ideal_race(track)) for _ in range(4)), strict=True)
        print(f"Ideal vehicle: {laps[0]:.2f} s, planned in {np.median(seconds[1:]):.2f} s")
        print(f"  with the kernel to load, {seconds[0]:.2f} s")
        for seed in range(0 if given.quick else given.seeds):
            with tempfile.TemporaryDirectory() as folder:
                outcome, race, step = flown(track, seed, Path(folder) / "race.mcap")
            print(
                f"racer, seed {seed}: {outcome}, lap {race.lap_time:.2f} s, "
                f"{sum(gate.passed for gate in race.gates)} gates, least margin "
                f"{min(gate.margin for gate in race.gates):.3f} m, RMSE {step.position_rmse:.3f} m"
            )
    seconds, count = [], 1 if given.quick else given.random
    for seed in range(count):
        try:
            seconds.append(timed(random_race(seed))[1])
        except flightstack.RefusedError as refusal:
            print(f"Random track {seed}: {refusal}")
    if seconds:
        spread = f"median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s"
        print(f"Random tracks: {len(seconds)} of {count} planned; {spread}")

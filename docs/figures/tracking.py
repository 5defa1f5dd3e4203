"""Position RMSE over each manoeuvre, the simulator's truth against the reference."""

import math
import tempfile
from pathlib import Path

import numpy as np

import flightstack
from flightstack.analysis.summary import summarize

SEEDS = range(10)
WRONG_MODEL = {"sim.mass_scale": 1.15, "sim.motor_lag_scale": 1.3}
LONG_DELAY = {"sim.command_delay": 0.05, "control.delay": 0.05}


def flip(direction, turns=1):
    steps = [
        {"do": "takeoff", "height": 1.5},
        {"do": "flip", "direction": direction, "turns": turns},
    ]
    return flightstack.build_mission({"step": steps})


def anywhere(seed, step):
    """A random heading and place from which the step fits into the arena."""
    random = np.random.default_rng(seed)
    yaw, place = random.uniform(-math.pi, math.pi), random.uniform(-3.5, 3.5, 2)
    if step == "power_loop":
        place = 0.65 * place - 1.15 * np.array([math.cos(yaw), math.sin(yaw)])
    elif step == "figure_eight":
        place *= 0.2
    return {"sim.start_position": place.tolist(), "sim.start_yaw_deg": math.degrees(yaw)}


def errors(mission, step, overrides):
    for seed in SEEDS:
        rig = flightstack.load_rig(None, overrides | anywhere(seed, step))
        with tempfile.TemporaryDirectory() as folder:
            result = flightstack.fly(mission, rig, seed=seed, log=Path(folder) / "flight.mcap")
            assert result.outcome == "completed", result
            yield 100.0 * summarize(result.log).step(step).position_rmse


def main():
    cases = [(f"`{name}`", name, name, {}) for name in ("flip", "power_loop", "figure_eight")]
    cases += [(f"{side} flip", flip(side), "flip", {}) for side in ("front", "left", "right")]
    cases += [("double flip", flip("back", 2), "flip", {})]
    for label, keys in (
        ("15% heavier, motors 30% slower", WRONG_MODEL),
        ("50 ms delay", LONG_DELAY),
    ):
        cases += [(f"`{name}`, {label}", name, name, keys) for name in ("flip", "power_loop")]
    print("| Case | MPC, cm | Geometric alone, cm |\n|---|---|---|")
    for label, mission, step, overrides in cases:
        cells = []
        for controller in ("mpc", "geometric"):
            found = list(errors(mission, step, overrides | {"control.controller": controller}))
            cells.append(f"{np.median(found):.1f} ({max(found):.1f})")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

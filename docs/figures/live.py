"""How well a streamed target is followed, and whether a busy caller can hold the loop up.

python docs/figures/live.py [--quick]
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import flightstack

QUICK = "--quick" in sys.argv
CATCHING_UP = 0.5 if QUICK else 3.5  # s
LAP = 0.5 if QUICK else math.tau / 1.5  # s
STREAMS = {  # whether the velocity is given, the noise in m, and the intervals in s
    "with its velocity, 50 Hz": (True, 0.0, (0.02, 0.02)),
    "1 cm of noise, no velocity, 10 to 80 ms apart": (False, 0.01, (0.01, 0.08)),
}


def circle(seconds):
    """1 m in radius, at 1.5 m/s."""
    cos, sin = math.cos(1.5 * seconds), math.sin(1.5 * seconds)
    return np.array([cos, sin, 1.5]), np.array([-1.5 * sin, 1.5 * cos, 0.0])


def following_error(folder, airframe, with_velocity, noise, intervals):
    random, rig = np.random.default_rng(0), flightstack.load_rig(None, {"airframe": airframe})
    with flightstack.connect(rig, log=folder / "circle.mcap", overwrite=True) as drone:
        drone.takeoff(1.5)
        began = drone.time
        while drone.time < began + CATCHING_UP + LAP:
            position, velocity = circle(drone.time - began)
            drone.track(position + random.normal(0, noise, 3), velocity if with_velocity else None)
            drone.wait(random.uniform(*intervals))
    truth = flightstack.read_log(drone.result.log)["/truth"]
    truth = truth.between(began + CATCHING_UP, began + CATCHING_UP + LAP)
    wanted = [circle(each - began)[0] for each in truth.time]
    return np.linalg.norm(truth["position"] - wanted, axis=1)


def tick_periods(folder):
    """Of 20 s of hover through `sitl`, while the caller spins in pure Python."""
    rig = folder / "rig.toml"
    command = [sys.executable, "-m", "flightstack", "sitl", "--write-rig", rig]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as server:
        try:
            while not rig.exists() and server.poll() is None:
                time.sleep(0.05)
            with flightstack.connect(rig, log=folder / "busy.mcap", confirm=bool) as drone:
                drone.takeoff(1.5)
                began, end = drone.time, time.monotonic() + 20.0
                while time.monotonic() < end:
                    sum(range(1000))
        finally:
            server.terminate()
    return flightstack.read_log(drone.result.log)["/tick"].between(began, began + 20.0)["period"]


with tempfile.TemporaryDirectory() as name:
    for stream, keys in list(STREAMS.items())[: 1 if QUICK else None]:
        for airframe in ("default",) if QUICK else ("default", "crazyflie", "x500"):
            errors = 100.0 * following_error(Path(name), airframe, *keys)
            rmse = math.sqrt(np.mean(errors**2))
            print(f"{stream}, {airframe}: RMSE {rmse:.1f} cm, worst {errors.max():.1f} cm")
    if not QUICK:
        periods = 1e3 * tick_periods(Path(name))
        share = np.mean(periods <= 15.0)
        print(f"busy caller: {share:.2%} of ticks within 15 ms, longest {periods.max():.1f} ms")

"""Flies `campaign --faults` over the shipped airframes and missions, and counts how flights end."""

import argparse
import logging
from collections import Counter
from dataclasses import replace
from functools import cache

import flightstack
from flightstack.campaign.job import Job, fly_run
from flightstack.planning.preview import plan

AIRFRAMES = ("default", "crazyflie", "hummingbird", "racer", "x500")
MISSIONS = ("power_loop", "figure_eight", "flip")


@cache
def job_for(airframe, name, seed, faults):
    """A mission that the airframe cannot fly in the default arena gives way to the next."""
    mission, rig = (
        flightstack.load_mission(name),
        flightstack.load_rig(None, {"airframe": airframe}),
    )
    try:
        duration = plan(mission, rig).duration
    except flightstack.RefusedError:
        return job_for(airframe, MISSIONS[MISSIONS.index(name) + 1], seed, faults)
    job = Job.of(mission, rig, seed, ["flightstack", "fly", name, "--set", f"airframe={airframe}"])
    return replace(job, fault_span=round(duration, 1) if faults else None)


def job_of(number, seed, faults):
    mission, airframe = divmod(number, len(AIRFRAMES))
    return job_for(AIRFRAMES[airframe], MISSIONS[mission % len(MISSIONS)], seed, faults)


def findings(run):
    """What there is to count of a flight, besides its outcome."""
    if (ending := run.ending) is None:
        return
    if ending.crash_kind:
        yield f"crashed: {ending.crash_kind}"
        if ending.cut_delay > 1.5:
            whose = "the autopilot's" if "handed_over" in ending.guard_modes else "ours"
            yield f"motors ran for over 1.5 s after a crash, {whose}"
    if not ending.motors_off:
        yield "motors running at the end"
    if ending.left_arena:
        yield "left the arena under our command"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-faults", dest="faults", action="store_false")
    parser.add_argument("--only", type=int, nargs="+", help="fly only the flights of these numbers")
    parser.add_argument("--quick", action="store_true", help="one flight, to test this script")
    arguments = parser.parse_args()
    logging.getLogger("flightstack").setLevel(logging.CRITICAL)
    counts = Counter()
    for number in arguments.only or range(1 if arguments.quick else arguments.flights):
        job = job_of(number, arguments.seed, arguments.faults)
        run = fly_run(job, number)
        found = [run.outcome if "refused" not in run.reason else "refused", *findings(run)]
        counts.update(found)
        faults = ", ".join(
            f"{fault['kind']} at {fault['at']:g} for {fault.get('duration', 'good')}"
            for fault in run.faults
        )
        what = f"{job.rig['airframe']['name']} {job.mission['name']}"
        print(f"{number} {what} [{faults}] {'; '.join(found)}: {run.reason}", flush=True)
    print("\n| Ending | Flights |\n|---|---|")
    for name, count in sorted(counts.items()):
        print(f"| {name} | {count} |")


if __name__ == "__main__":
    main()

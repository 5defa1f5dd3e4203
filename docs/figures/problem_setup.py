"""`Problem`'s set-up against IPOPT's, on the same expressions, in CPU time."""

import argparse
import time

import casadi as ca
import numpy as np

from flightstack.lie import symbolic
from flightstack.solver import Options, Problem


def rigid_body(rotation, vector, stages):
    """Its cost and equalities, in the variables that `rotation` and `vector` declare."""
    attitude, turn, position, velocity = np.eye(3), ca.SX.eye(3), np.zeros(3), np.zeros(3)
    inertia, step, cost, defects = np.diag([1.0, 1.0, 1.5]), 0.05, 0.0, []
    for k in range(stages):
        after = rotation(f"R{k}"), rotation(f"F{k}"), vector(f"p{k}", 3), vector(f"v{k}", 3)
        wrench = vector(f"u{k}", 4)
        defects += [
            symbolic.log(after[0].T @ attitude @ turn),
            symbolic.vee(after[1] @ inertia - inertia @ turn) - step**2 * wrench[:3],
            after[2] - position - step * velocity,
            after[3] - velocity - step * (after[0][:, 2] * wrench[3] - np.array([0, 0, 9.81])),
        ]
        attitude, turn, position, velocity = after
        cost += ca.sumsqr(position - 1) + ca.sumsqr(attitude - np.eye(3)) + ca.sumsqr(wrench) / 100
    return cost, ca.vertcat(*defects)


def chain(rotation, vector, stages):
    x = vector("x", 50 * stages)
    return 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(x - 1), x[::2] * x[1::2] - 0.5


def lieipm(pose, stages):
    problem = Problem()
    cost, equalities = pose(problem.rotation, problem.vector, stages)
    started = time.process_time()
    problem.minimise(cost)
    problem.subject_to(equalities == 0)
    problem.solve(Options(max_iterations=0))
    return time.process_time() - started


def ipopt(pose, stages):
    symbols = []

    def declare(name, *shape):
        symbols.append(ca.SX.sym(name, *shape or (3, 3)))
        return symbols[-1]

    cost, equalities = pose(declare, declare, stages)
    started = time.process_time()
    ca.nlpsol("ipopt", "ipopt", {"x": ca.veccat(*symbols), "f": cost, "g": equalities})
    return time.process_time() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two stages")
    stages = 2 if parser.parse_args().quick else 20
    for pose in (rigid_body, chain):
        runs = [(lieipm(pose, stages), ipopt(pose, stages)) for _ in range(6)]
        ours, theirs = np.median(runs[1:], axis=0)  # the first run loads libraries
        print(f"{pose.__name__}: {ours:.3f} s, IPOPT {theirs:.3f} s, ratio {ours / theirs:.2f}")

"""Place a camera as near a wanted pose as it can be while it sees a target and avoids a ball."""

import casadi as ca
import numpy as np

from flightstack.solver import Problem

problem = Problem()
pose = problem.pose("camera")  # in SE(3), as a 4×4 matrix
distance = problem.vector("distance", 1, lower=1.0, upper=2.0)
target = problem.parameter("target", [3.0, 1.0, 0.0])
rotation, position = pose[:3, :3], pose[:3, 3]

problem.minimise(ca.sumsqr(position) + ca.sumsqr(rotation - np.eye(3)))
problem.subject_to(position + distance * rotation[:, 0] == target)  # the x axis points at it
problem.subject_to(ca.sumsqr(position - np.array([1.0, 0.4, 0.1])) >= 0.5**2)

solution = problem.solve()
print(solution.status, solution.iterations, solution["camera"].round(3), sep="\n")

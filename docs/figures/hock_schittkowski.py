"""How many of Hock and Schittkowski's problems LieIPM and IPOPT solve, in several units.

The file maps each name to its `start`, `lower`, `upper`, `cost`, `constraints` as [least, formula,
most] and known `optima`. Solved means converged, feasible to 1e-5 and within 1e-4 of an optimum,
all in the problem's original units.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

import casadi as ca
import numpy as np

from flightstack.solver import Problem

# The factor on the cost, and the powers of ten from which each row's and each variable's is drawn.
UNITS = {
    "as published": (1.0, (0, 0), (0, 0)),
    "cost × 1e3": (1e3, (0, 0), (0, 0)),
    "cost × 1e6": (1e6, (0, 0), (0, 0)),
    "cost × 1e-6": (1e-6, (0, 0), (0, 0)),
    "constraints × 1e4": (1.0, (4, 4), (0, 0)),
    "constraints × 1e-4": (1.0, (-4, -4), (0, 0)),
    "constraints × 1e-4 to 1e4": (1.0, (-4, 4), (0, 0)),
    "variables × 1e-3 to 1e3": (1.0, (0, 0), (-3, 3)),
}
HS71 = {
    "start": [1, 5, 5, 1],
    "lower": [1, 1, 1, 1],
    "upper": [5, 5, 5, 5],
    "cost": "x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]",
    "constraints": [[25, "x[0] * x[1] * x[2] * x[3]", None], [40, "sumsqr(x)", 40]],
    "optima": [17.0140173],
}


class Case:
    """One problem, for each solver to solve with factors on its cost, rows and variables."""

    def __init__(self, entry):
        self.entry, self.start = entry, np.array(entry["start"], float)
        self.lower, self.upper = limits(entry["lower"], -1), limits(entry["upper"], 1)
        self.least = limits([row[0] for row in entry["constraints"]], -1)
        self.most = limits([row[2] for row in entry["constraints"]], 1)
        x = ca.SX.sym("x", len(self.start))
        names = {name: getattr(ca, name) for name in ("sin", "cos", "exp", "log", "sqrt", "sumsqr")}
        formulas = [entry["cost"], *(row[1] for row in entry["constraints"])]
        cost, *rows = (eval(formula, names | {"x": x}) for formula in formulas)
        self.functions = ca.Function("case", [x], [cost, ca.vertcat(ca.SX(0, 1), *rows)])

    def factors(self, unit, seed=0):
        random = np.random.default_rng(seed)
        rows = 10.0 ** random.uniform(*unit[1], len(self.least))
        return unit[0], rows, 10.0 ** random.uniform(*unit[2], len(self.start))

    def lieipm(self, on_cost, on_rows, on_x):
        problem = Problem()
        x = problem.vector("x", len(on_x), self.start * on_x, self.lower * on_x, self.upper * on_x)
        cost, rows = self.functions(x / on_x)
        problem.minimise(on_cost * cost)
        for row, factor, least, most in zip(
            rows.elements(), on_rows, self.least, self.most, strict=True
        ):
            if least == most:
                problem.subject_to(factor * row == factor * least)
            else:
                problem.subject_to(factor * row >= factor * least)
                problem.subject_to(factor * row <= factor * most)
        solution = problem.solve()
        return self.verdict(solution.status.value, solution["x"] / on_x), solution.iterations

    def ipopt(self, on_cost, on_rows, on_x):
        x = ca.SX.sym("x", len(on_x))
        cost, rows = self.functions(x / on_x)
        options = {"tol": 1e-6, "max_iter": 200, "print_level": 0, "sb": "yes"}
        options["bound_relax_factor"] = 0.0  # or it ends outside large bounds, and solves fewer
        quiet = {"print_time": False, "show_eval_warnings": False, "ipopt": options}
        posed = {"x": x, "f": on_cost * cost, "g": rows * on_rows.reshape(-1, 1)}
        solver = ca.nlpsol("ipopt", "ipopt", posed, quiet)
        bounds = {"lbx": self.lower * on_x, "ubx": self.upper * on_x}
        found = solver(
            x0=self.start * on_x, lbg=self.least * on_rows, ubg=self.most * on_rows, **bounds
        )
        stats = solver.stats()
        status = "infeasible" if "Infeasible" in stats["return_status"] else "failed"
        point = found["x"].full().ravel() / on_x
        return self.verdict("converged" if stats["success"] else status, point), stats["iter_count"]

    def verdict(self, status, x):
        if status != "converged":
            return status
        cost, rows = (value.full().ravel() for value in self.functions(x))
        excess = np.concatenate(
            [self.least - rows, rows - self.most, self.lower - x, x - self.upper]
        )
        optima = np.array(self.entry["optima"])
        optimal = (np.abs(cost - optima) <= 1e-4 * np.maximum(1.0, np.abs(optima))).any()
        return "solved" if optimal and excess.max() <= 1e-5 else "converged elsewhere"


def limits(values, side):
    return np.array([side * np.inf if value is None else value for value in values], float)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", type=Path, help="without it, problem 71 alone")
    parser.add_argument("--quick", action="store_true", help="the first three problems")
    given = parser.parse_args()
    entries = json.loads(given.problems.read_text("utf-8")) if given.problems else {"HS71": HS71}
    cases = [Case(entry) for entry in list(entries.values())[: 3 if given.quick else None]]
    for name, unit in UNITS.items():
        print(name)
        for solver in (Case.lieipm, Case.ipopt):
            results = [solver(case, *case.factors(unit, n)) for n, case in enumerate(cases)]
            verdicts, iterations = zip(*results, strict=True)
            endings = ", ".join(f"{n} {verdict}" for verdict, n in Counter(verdicts).most_common())
            print(f"  {solver.__name__:7}{np.mean(iterations):6.1f} iterations; {endings}")

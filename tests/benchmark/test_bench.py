import json
from importlib.util import find_spec

import numpy as np
import pytest

from flightstack.benchmark import race
from flightstack.benchmark.contender import Attempt, UnavailableError
from flightstack.benchmark.problems import Noise, cold_start, load_problems, sample_problems
from flightstack.benchmark.results import as_json, describe
from flightstack.cli.main import main
from flightstack.lie import so3

# Unlike the default set in every value, and short, so that the peers compile quickly.
ODD_SET = {
    "description": "a heavier vehicle with unequal arms",
    "airframe": {
        "mass": 0.8,
        "inertia": [0.003, 0.004, 0.006],
        "allocation": [
            [-0.09, -0.09, 0.09, 0.09],
            [-0.07, 0.07, 0.07, -0.07],
            [-0.02, 0.02, -0.02, 0.02],
            [1, 1, 1, 1],
        ],
        "motor_force_max": 6,
        "gravity": 9.7,
    },
    "steps": 5,
    "dt": 0.04,
    "goal_position": [1.0, -0.5, 2.0],
    "weights": {"R": 2.0, "p": 3.0, "F": 4.0, "v": 0.2, "u": 0.001},
    "cases": [
        {"rotvec": [0.9, -0.4, 0.3], "position": [0.5, 0, 1.5], "velocity": [0.2, 0, -0.4]},
        {"rotvec": [0.0, 5.0, 0.5], "position": [1.2, -1, 2.5], "velocity": [0, 0.5, 0]},
    ],
}


@pytest.fixture
def bench(tmp_path, capsys):
    def bench(*options, problems=ODD_SET):
        path, out = tmp_path / "set.json", tmp_path / "out.json"
        path.write_text(problems if isinstance(problems, str) else json.dumps(problems))
        status = main(["bench", str(path), "--out", str(out), *options])
        printed = capsys.readouterr()
        return (printed.err, None) if status else (printed.out, json.loads(out.read_text()))

    return bench


def replayed_cost(case, forces):
    """The cost of these forces, through the paper's equations written out anew with matrices."""
    frame, weights, step = ODD_SET["airframe"], ODD_SET["weights"], ODD_SET["dt"]
    inertia = np.diag(frame["inertia"])
    nonstandard = 0.5 * np.trace(inertia) * np.eye(3) - inertia
    rotation, turn = so3.exp(case["rotvec"]), np.eye(3)
    position, velocity = np.array(case["position"], float), np.array(case["velocity"], float)
    cost = (
        0.5 * weights["u"] * np.sum((np.array(forces) - frame["mass"] * frame["gravity"] / 4) ** 2)
    )
    for motors in [*forces, np.zeros(4)]:
        cost += weights["R"] * (3 - np.trace(rotation)) + weights["F"] * (3 - np.trace(turn))
        cost += 0.5 * weights["p"] * np.sum((position - ODD_SET["goal_position"]) ** 2)
        cost += 0.5 * weights["v"] * velocity @ velocity
        wrench = np.array(frame["allocation"]) @ motors
        rotation, position = rotation @ turn, position + step * velocity
        push = rotation[:, 2] * wrench[3] / frame["mass"] - (0, 0, frame["gravity"])
        velocity = velocity + step * push
        momentum = 2 * so3.vee(nonstandard @ turn) + step**2 * wrench[:3]
        for _ in range(100):
            miss = momentum - 2 * so3.vee(turn @ nonstandard)
            turn = so3.exp(np.linalg.solve(inertia, miss)) @ turn
    return cost


@pytest.mark.parametrize("noise", ["0", "0.1"])
def test_the_exact_solvers_solve_the_problem_that_the_set_states(bench, noise):
    text, results = bench("--peer", "ipopt_variational", "--noise", noise)
    assert list(results) == ["lieipm", "ipopt_variational"]
    for case, ours, theirs in zip(ODD_SET["cases"], *results.values(), strict=True):
        assert ours["cost"] == pytest.approx(theirs["cost"], rel=1e-4)
        for result in (ours, theirs):
            assert set(result) == {"converged", "iterations", "seconds", "cost", "forces"}
            assert result["converged"]
            assert result["iterations"] > 2
            assert result["seconds"] > 0
            assert np.shape(result["forces"]) == (5, 4)
            assert replayed_cost(case, result["forces"]) == pytest.approx(result["cost"], rel=1e-4)
    assert text.count("2/2") == 4


@pytest.mark.parametrize("noise", ["0", "0.1"])
@pytest.mark.parametrize("peer", ["fatrop", "crocoddyl"])
def test_the_euler_peers_agree(bench, peer, noise):
    if peer == "crocoddyl" and not find_spec("crocoddyl"):
        pytest.skip("the extra 'crocoddyl' is not installed")
    text, results = bench("--peer", peer, "--peer", "ipopt_euler", "--noise", noise, "--cpu-time")
    assert {"fatrop": "Fatrop's BLASFEO", "crocoddyl": "no AVX"}[peer] in text
    for ours, first, second in zip(*results.values(), strict=True):
        assert first["converged"]
        assert second["converged"]
        if peer == "crocoddyl":
            assert 0 < first["solver_seconds"] < first["seconds"]
        assert first["cost"] == pytest.approx(second["cost"], rel=1e-4)
        assert first["cost"] == pytest.approx(ours["cost"], rel=0.3)
        assert -1e-6 <= np.min(first["forces"]) < np.max(first["forces"]) <= 6 + 1e-6


def test_reaches_the_best_costs_of_the_shared_set(shared_data, capsys):
    path = shared_data / "benchmark" / "stabilize-1000.json"
    assert len(load_problems(path).cases) == 1000
    assert main(["bench", str(path), "--cases", "40"]) == 0
    assert capsys.readouterr().out.count("40/40") == 2


def test_samples_its_own_set_from_the_seed(tmp_path):
    def costs(*options):
        assert main(["bench", "--cases", "3", "--out", str(tmp_path / "out.json"), *options]) == 0
        return [case["cost"] for case in json.loads((tmp_path / "out.json").read_text())["lieipm"]]

    assert costs() == costs() != costs("--seed", "1")


def test_noise_has_the_stated_size_and_spares_the_start():
    problems = sample_problems(1, 0).model_copy(update={"steps": 2000})
    clean = cold_start(problems, problems.cases[0])
    noisy = Noise(0.2, (0, 0)).primal(clean)
    assert np.std(so3.log_many(clean.rotation.mT @ noisy.rotation)) == pytest.approx(0.2, rel=0.05)
    assert np.std(noisy.inputs - clean.inputs) == pytest.approx(0.2, rel=0.05)
    assert noisy.position[0] == pytest.approx(problems.cases[0].position)


def test_says_where_a_peer_wins():
    def attempts(*rows):
        return [Attempt(*row, np.zeros((20, 4))) for row in rows]

    results = {
        "lieipm": attempts((True, 9, 1e-3, 12.0), (False, 99, 9e-3, np.nan)),
        "quick": attempts((True, 5, 2e-3, 10.0), (True, 5, 2e-3, 10.0)),
        "slow": attempts((True, 90, 1.0, 1.0), (False, 90, 1e-4, 1.0)),
    }
    text = describe(sample_problems(2, 0), results, ["lieipm", "quick"])
    assert "mean time; mean iterations; convergence in 1 of 2; time in 1 of 2; cost in 1" in text
    assert "slow wins nowhere" in text
    assert "The fastest peer, quick, takes 0.4 × lieipm's time." in text
    assert json.loads(as_json(results))["lieipm"][1]["cost"] is None


def test_leaves_out_a_peer_that_cannot_run(bench, monkeypatch, caplog):
    def missing(model, clock):
        raise UnavailableError("install it")

    monkeypatch.setitem(race.PEERS, "crocoddyl", (missing, False))
    assert list(bench("--peer", "crocoddyl")[1]) == ["lieipm"]
    assert "Leaving out crocoddyl: install it" in caplog.text


@pytest.mark.parametrize(
    ("problems", "options", "message"),
    [
        ("{", [], "set.json: is not valid JSON"),
        ("[" * 100_000, [], "is not valid JSON"),
        ("[]", [], "must be a table"),
        (ODD_SET | {"dt": float("nan")}, [], "set.json: dt: "),
        (ODD_SET | {"cases": []}, [], "cases: needs at least 1"),
        (ODD_SET | {"wieghts": {}}, [], "did you mean 'weights'"),
        (ODD_SET | {"airframe": ODD_SET["airframe"] | {"allocation": [[1]]}}, [], "four rows"),
        (ODD_SET, ["--cases", "0"], "--cases: must be from 1"),
        (ODD_SET, ["--noise", "nan"], "--noise: must be from 0"),
        (ODD_SET, ["--out", "."], "--out: cannot be written"),
    ],
    ids=range(10),
)
def test_bad_input_gets_one_message(bench, problems, options, message):
    assert message in bench(*options, problems=problems)[0]

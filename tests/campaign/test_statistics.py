"""The draws and the report, on made-up runs."""

import json
import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from flightstack import RefusedError, load_mission, load_rig
from flightstack.campaign.aggregate import Aggregate
from flightstack.campaign.job import Job, Run, StepErrors, fly_remote_run
from flightstack.campaign.scatter import draw
from flightstack.campaign.statistics import Distribution, confidence_interval
from flightstack.campaign.text import describe
from flightstack.errors import FlightstackError


@pytest.fixture(scope="module")
def job():
    return Job.of(load_mission("flip"), load_rig(), 0, ["flightstack", "fly", "flip"])


@pytest.fixture(scope="module")
def draws(job):
    return [draw(job.rig, 0, run) for run in range(600)]


def made_up(run, parameters, error, outcome="completed"):
    steps = [
        StepErrors(do=do, duration=1.0, position_rmse=rmse, position_error_max=2.0 * rmse)
        for do, rmse in (("takeoff", 0.5), ("flip", error))
    ]
    return Run(
        run=run,
        outcome=outcome,
        reason="hit the floor",
        parameters=parameters,
        steps=steps,
        space_lower=(-error, 0.0, 0.0),
        space_upper=(0.0, 0.0, 2.0 + error),
        replay="",
    )


@pytest.mark.parametrize(
    ("key", "low", "high"),
    [
        ("mass_scale", 0.85, 1.15),
        ("inertia_scale", 0.8, 1.2),
        ("motor_lag_scale", 0.7, 1.3),
        ("motor_gain", 0.95, 1.05),
        ("center_of_mass", -0.003, 0.003),
        ("command_delay", 0.010, 0.035),
        ("mocap_latency", 0.005, 0.02),
        ("gyro_bias", 0.0025, 0.01),
        ("accelerometer_vibration", 1.0, 8.0),
        ("flapping_scale", 0.5, 2.0),
    ],
)
def test_draws_fill_their_range_and_stay_in_it(draws, key, low, high):
    values, slack = np.array([each.settings[key] for each in draws]), 0.02 * (high - low)
    assert np.all((low <= values.min(axis=0)) & (values.min(axis=0) < low + slack))
    assert np.all((high - slack < values.max(axis=0)) & (values.max(axis=0) <= high))


def test_wind_and_inertia_are_possible(job, draws):
    speeds = np.linalg.norm([each.settings["wind"] for each in draws], axis=1)
    assert speeds.min() < 0.05 < 1.95 < speeds.max() < 2.001
    inertia = np.array([each.settings["inertia_scale"] for each in draws])
    inertia *= job.rig["airframe"]["inertia"]
    assert (2.0 * inertia.max(axis=1) <= 1.001 * inertia.sum(axis=1)).all()
    assert len({each.seed for each in draws}) == len(draws)


def test_draws_scatter_about_the_rigs_own_values(draws):
    rig = load_rig(None, {"sim.mass_scale": 2.0, "sim.command_delay": 0.05}).resolved()
    moved, plain = draw(rig, 0, 7).settings, draws[7].settings
    assert moved["mass_scale"] == pytest.approx(2.0 * plain["mass_scale"], rel=1e-3)
    assert moved["command_delay"] == pytest.approx(plain["command_delay"] + 0.03, rel=1e-3)
    assert draw(rig, 1, 7).settings != moved


@pytest.mark.parametrize(("count", "total"), [(0, 300), (3, 300), (300, 300), (1, 1), (7, 20)])
def test_interval_is_the_exact_binomial_one(count, total):
    assert confidence_interval(count, total) == pytest.approx(
        binomtest(count, total).proportion_ci()
    )


@pytest.mark.parametrize("count", [1, 10, 1000])
def test_percentiles_match_those_of_the_kept_values(count):
    values, distribution = np.random.default_rng(0).lognormal(-4.0, 1.0, count), Distribution()
    for value in values.tolist():
        distribution.add(value)
    expected = np.percentile(values, [50, 90, 99, 100], method="inverted_cdf")
    assert list(distribution.percentiles().values()) == pytest.approx(expected, rel=1.1e-3)


def test_finds_the_causes_that_were_planted(job, draws):
    aggregate, random, crashed = Aggregate(job, 300), np.random.default_rng(0), []
    for run, drawn in enumerate(draws[:300]):
        mass, wind = drawn.parameters["mass"], drawn.parameters["wind speed"]
        error = 0.01 * math.exp(abs(mass) + 0.25 * wind + 0.1 * random.normal())
        crashed += [run] * (drawn.parameters["command delay"] > 0.8)
        aggregate.add(
            made_up(run, drawn.parameters, error, "crashed" if run in crashed else "completed")
        )
    report = json.loads(json.dumps(aggregate.report(), allow_nan=False))
    found = [(c["parameter"], c["worst_at"]) for c in report["error_causes"] if c["significant"]]
    assert found == [("mass", "both ends"), ("wind speed", "high")]
    assert report["failure_causes"][0]["parameter"] == "command delay"
    assert [each["run"] for each in report["failures"]] == crashed[:5]
    assert report["position_rmse"] == report["steps"][1]["position_rmse"]
    assert report["worst"]["position_rmse"] == report["position_rmse"]["max"]
    text = describe(report)
    assert "best explained by mass" in text
    assert f"and {len(crashed) - 5} more" in text
    assert job.replay(crashed[0]) in text


def test_names_no_cause_for_pure_chance(job, draws):
    aggregate, random = Aggregate(job, 100), np.random.default_rng(0)
    for run, drawn in enumerate(draws[:100]):
        aggregate.add(made_up(run, drawn.parameters, random.lognormal(-4.0, 0.3)))
    assert "no parameter stands out" in describe(aggregate.report())


def test_reports_a_campaign_that_never_armed(job):
    aggregate = Aggregate(job, 1)
    aggregate.add(Run(run=0, outcome="aborted", reason="refused", parameters={}, replay=""))
    assert "run 0 aborted: refused" in describe(
        json.loads(json.dumps(aggregate.report(), allow_nan=False))
    )


def test_the_aggregate_keeps_nothing_of_a_run(job):
    aggregate, random, sizes = Aggregate(job, 3000), np.random.default_rng(0), []
    tracemalloc.start()
    for run in range(3000):
        aggregate.add(made_up(run, {"mass": random.uniform(-1, 1)}, random.uniform(0.02, 0.021)))
        if run in (999, 2999):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 8 * 2000


def test_refuses_a_real_vehicle_and_a_worker_with_other_software(job):
    with pytest.raises(RefusedError, match="only in the simulator"):
        Job.of(load_mission("flip"), load_rig().model_copy(update={"vehicle": "mavlink"}), 0, [])
    with pytest.raises(FlightstackError, match="another version"):
        fly_remote_run(replace(job, software="other"), 0)

"""`--faults`, several controllers, and vehicles of other packages."""

import json
import shlex
from collections import Counter
from dataclasses import replace
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_rel

import flightstack
from flightstack.campaign.comparison import Scores, compare
from flightstack.campaign.endings import judge
from flightstack.campaign.job import Job, fly_run
from flightstack.campaign.scatter import draw
from flightstack.cli.main import main
from flightstack.config.rig import build_rig
from flightstack.config.schema import Settings
from flightstack.config.vehicles import installed_drivers
from flightstack.drivers import Driver, load_driver
from flightstack.safety.guard import Guard

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
HOP = {"step": [{"do": "takeoff", "height": 0.8}]}


@pytest.fixture
def campaign(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("hop.toml").write_text('[[step]]\ndo = "takeoff"\nheight = 0.8\n')

    def campaign(*options):
        main(["campaign", "hop.toml", "--json", "--jobs", "1", *options])
        return json.loads(capfd.readouterr().out)

    return campaign


@pytest.mark.parametrize("airframe", ["crazyflie", "x500"])
def test_faults_are_valid_of_every_kind_and_leave_the_rest_of_the_draw_alone(airframe):
    rig = flightstack.load_rig(None, {"airframe": airframe}).resolved()
    draws = [draw(rig, 0, run, 10.0) for run in range(200)]
    for run, drawn in enumerate(draws):
        build_rig(rig | {"sim": rig["sim"] | drawn.settings})
        assert drawn.settings == draw(rig, 0, run).settings | {"fault": list(drawn.faults)}
    assert set(Counter(len(each.faults) for each in draws)) == {1, 2}
    faults = [fault for each in draws for fault in each.faults]
    assert len({fault["kind"] for fault in faults}) == 17
    assert 10.0 < max(fault["at"] for fault in faults) <= 10.3


def test_a_run_with_faults_is_counted_and_can_be_flown_again(campaign, capfd):
    report = campaign("--faults", "--runs", "2")
    runs = [json.loads(line) for line in Path(report["file"]).read_text().splitlines()[1:]]
    counted = sum(sum(outcomes.values()) for outcomes in report["faults"]["kinds"].values())
    assert counted == sum(len(run["faults"]) for run in runs) >= 2
    assert report["faults"]["motors_running"] == 0
    main([*shlex.split(runs[1]["replay"])[1:], "--json"])
    assert json.loads(capfd.readouterr().out)["reason"] == runs[1]["reason"]


def test_a_crash_is_named_by_the_fault_that_excuses_it(tmp_path):
    rig = flightstack.load_rig(None, {"sim.fault": [{"kind": "motor_failure", "at": 1.5}]})
    result = flightstack.fly(flightstack.build_mission(HOP), rig, log=tmp_path / "a.mcap")
    ending = judge(result.log, rig)
    assert (ending.crash_kind, ending.motors_off, ending.left_arena) == ("dead_motor", True, False)
    assert ending.cut_delay < 1.5
    assert judge(result.log, flightstack.load_rig(None, {"arena.size": [8, 8, 0.65]})).left_arena


def test_motors_that_are_left_running_are_found(tmp_path, monkeypatch):
    def leave(self, situation):
        raise SystemExit

    monkeypatch.setattr(Guard, "update", leave)
    with pytest.raises(SystemExit):
        flightstack.fly(flightstack.build_mission(HOP), log=tmp_path / "a.mcap")
    assert not judge(tmp_path / "a.mcap", flightstack.load_rig()).motors_off


def test_controllers_fly_the_same_draws_and_an_edited_one_is_flown_afresh(campaign):
    source = (EXAMPLES / "pd_controller.py").read_text() + "\nprint('loaded')\n"
    Path("mine.py").write_text(source)
    options = ("--runs", "2", "--controller", "mpc", "--controller", "mine.py:Pd")
    report = campaign(*options)
    runs = [
        [json.loads(line) for line in Path(each["file"]).read_text().splitlines()[1:]]
        for each in report["controllers"]
    ]
    assert [run["parameters"] for run in runs[0]] == [run["parameters"] for run in runs[1]]
    assert "mine.py:Pd" in runs[1][0]["replay"]
    (comparison,) = report["comparisons"]
    assert (comparison["baseline"], comparison["pairs"]) == ("mpc", 2)
    assert comparison["position_rmse_difference"]["mean"] > 0.0
    assert Path(report["picture"]).read_bytes().startswith(b"\x89PNG")

    Path("mine.py").write_text(source.replace("12.0", "13.0"))
    again = campaign("--runs", "1", *options[2:])["controllers"]
    assert again[0]["file"] == report["controllers"][0]["file"]
    assert again[1]["file"] != report["controllers"][1]["file"]


def test_the_paired_intervals_are_right():
    random = np.random.default_rng(0)
    ours = random.lognormal(-4.0, 0.5, 40)
    theirs = ours + random.normal(0.001, 0.002, 40)
    found = compare(Scores("a", np.ones(40), ours), Scores("b", np.ones(40), theirs))
    expected = ttest_rel(theirs, ours).confidence_interval()
    assert found["position_rmse_difference"]["interval"] == pytest.approx(list(expected))

    covered = 0
    for chance in random.random((400, 40)):
        pair = Scores("a", 1.0 * (chance < 0.95), ours), Scores("b", 1.0 * (chance < 0.8), ours)
        low, high = compare(*pair)["completed_difference"]["interval"]
        covered += low <= -0.15 <= high
    assert covered > 0.93 * 400


class OtherSettings(Settings):
    mass_scale: float = 1.0
    wind: str = "calm"


def _open_other(request):
    scale = request.rig.table(OtherSettings).mass_scale
    rig = flightstack.load_rig(None, {"sim.mass_scale": scale})
    return load_driver("sim").open(replace(request, rig=rig))


def test_any_simulated_vehicle_is_flown_with_the_keys_that_it_has(monkeypatch):
    driver = Driver(OtherSettings, _open_other, simulated=True)
    monkeypatch.setattr(flightstack, "other_driver", driver, raising=False)
    entry = EntryPoint("other", "flightstack:other_driver", "flightstack.vehicles")
    monkeypatch.setitem(installed_drivers(), "other", entry)
    job = Job.of(flightstack.build_mission(HOP), build_rig({"vehicle": "other"}), 0, [])
    run = fly_run(job, 0)
    assert (run.outcome, list(run.parameters)) == ("completed", ["mass"])
    assert "--set other.mass_scale=" in run.replay

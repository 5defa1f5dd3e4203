"""Whole campaigns, of a mission short enough to fly in a fraction of a second."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flightstack.analysis.summary import summarize
from flightstack.campaign import job as jobs
from flightstack.cli.main import main

MISSION = """
name = "hop"
[[step]]
do = "takeoff"
height = 0.5
[[step]]
do = "trajectory"
file = "path.csv"
"""
GEOMETRIC = ("--set", "control.controller=geometric")


@pytest.fixture
def campaign(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("hop.toml").write_text(MISSION)
    Path("path.csv").write_text("t,x,y,z\n0,0,0,0.5\n0.3,0.03,0,0.5\n")

    def campaign(*options):
        capsys.readouterr()
        status = main(["campaign", "hop.toml", "--json", *options])
        printed = capsys.readouterr()
        return status, printed.err if status == 2 else json.loads(printed.out)

    return campaign


def records(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()[1:]]


def test_the_replay_command_flies_the_same_flight_from_another_folder(campaign, monkeypatch):
    Path("rig.toml").write_text('vehicle = "sim"\n[sim]\nwind = [0.5, 0, 0]\n')
    options = ("--rig", "rig.toml", "--set", "sim.start_yaw_deg=40", "--seed", "3")
    status, report = campaign("--runs", "2", *options)
    assert status == 0
    assert [report[key] for key in ("runs", "completed", "aborted", "crashed")] == [2, 2, 0, 0]
    first, second = sorted(records(report["file"]), key=lambda record: record["run"])
    assert first["steps"] != second["steps"]
    assert campaign("--replay", "1", *options)[1]["replay"] == second["replay"]

    monkeypatch.chdir("logs")
    assert main([*shlex.split(second["replay"])[1:], "--log", "again.mcap"]) == 0
    again = [step.position_rmse for step in summarize("again.mcap").steps]
    assert again == [step["position_rmse"] for step in second["steps"]]


def test_resumes_after_kill_and_leaves_no_worker_behind(campaign, tmp_path):
    options = ["--runs", "4", "--out", "runs.jsonl", *GEOMETRIC]
    command = [sys.executable, "-m", "flightstack", "campaign", "hop.toml", "--jobs", "1", *options]
    results_file, scratch = Path("runs.jsonl"), tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        while process.poll() is None and not (
            results_file.exists() and '"run"' in results_file.read_text()
        ):
            time.sleep(0.02)
        assert "another campaign is writing" in campaign(*options)[1]
        process.send_signal(signal.SIGKILL)
        process.communicate(timeout=30)  # the pipe stays open for as long as a worker lives
    assert list(scratch.iterdir()) == []
    before = results_file.read_text()
    results_file.write_text(before + '{"run":3,"outco')

    status, report = campaign(*options)
    assert (status, report["runs"]) == (0, 4)
    assert results_file.read_text().startswith(before)
    assert results_file.read_text().count('"replay"') == 4
    assert campaign(*options)[1] == report
    assert campaign(*options, "--runs", "2")[1]["runs"] == 2


def test_never_pools_unlike_runs(campaign, monkeypatch):
    options = ("--runs", "1", "--out", "runs.jsonl", *GEOMETRIC)
    assert campaign(*options)[0] == 0
    kept = Path("runs.jsonl").read_text()
    assert "another seed" in campaign(*options, "--seed", "1")[1]
    assert "another rig" in campaign(*options, "--set", "sim.turbulence=0.2")[1]
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "software_digest", lambda: "edited")
        assert "another software" in campaign(*options)[1]
    Path("path.csv").write_text("t,x,y,z\n0,0,0,0.5\n0.3,0.04,0,0.5\n")
    assert "another mission" in campaign(*options)[1]
    assert Path("runs.jsonl").read_text() == kept

    crash = 'sim.fault=[{kind="motor_failure", at=1.5}]'
    status, report = campaign(*options, "--set", crash, "--restart")
    assert (status, report["runs"], report["crashed"]) == (1, 1, 1)
    assert crash in shlex.split(report["failures"][0]["replay"])
    assert len(records("runs.jsonl")) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            ("--set", "vehicle=mavlink", "--set", "mavlink.address=udpin:127.0.0.1:14999"),
            "only in the simulator",
        ),
        (("--runs", "0"), "--runs: must be from 1"),
        (("--jobs", "0"), "--jobs: must be from 1"),
        (("--out", "hop.toml", "--restart"), "is not a campaign's file"),
        (("--out", "."), "is not a regular file"),
        (("--set", "arena.size=[8, 8, 0.65]"), "takeoff"),
    ],
)
def test_refuses_before_flying(campaign, options, message):
    status, printed = campaign(*options)
    assert status == 2
    assert message in printed
    assert Path("hop.toml").read_text() == MISSION
    assert not Path("logs").exists()


@pytest.fixture
def dask(monkeypatch):
    """The library, kept to loopback: left alone, parts of it listen on every interface."""
    distributed = pytest.importorskip("distributed")
    for name in ("bind", "connect", "connect_ex"):
        method = getattr(socket.socket, name)

        def checked(self, address, original=method):
            assert isinstance(address, str) or address[0] == "127.0.0.1", address
            return original(self, address)

        monkeypatch.setattr(socket.socket, name, checked)
    return distributed


def test_a_dask_cluster_gives_the_same_runs(campaign, dask):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard": False}
    local["dashboard_address"] = "127.0.0.1:0"  # of its health pages
    with dask.SpecCluster(
        scheduler={"cls": dask.Scheduler, "options": local | {"port": 0}},
        workers={"one": {"cls": dask.Worker, "options": local | {"nthreads": 2}}},
    ) as cluster:
        options = ("--runs", "2", *GEOMETRIC)
        address = cluster.scheduler_address
        status, remote = campaign(*options, "--scheduler", address, "--out", "dask.jsonl")
    assert status == 0
    assert remote | {"file": ""} == campaign(*options)[1] | {"file": ""}


def test_names_a_scheduler_that_is_not_there(campaign, dask, monkeypatch):
    monkeypatch.setattr("flightstack.campaign.workers._CONNECT_TIMEOUT", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert f"no Dask scheduler at {address}" in campaign("--scheduler", address)[1]
    assert "must be an address" in campaign("--scheduler", "")[1]

import json
import resource
import signal
import subprocess
import sys

import pytest

import flightstack
from flightstack.cli.main import main

COMMAND = [sys.executable, "-m", "flightstack"]
LONG_HOVER = 'step = [{do = "takeoff", height = 1}, {do = "hover", duration = 3600}]'


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words, **options):
    return subprocess.run([*COMMAND, *words], capture_output=True, text=True, **options)


def test_a_flight_prints_one_json_object_and_leaves_a_log_and_a_picture(tmp_path):
    process = run("fly", "flip", "--json")
    result = json.loads(process.stdout)
    assert (process.returncode, result["outcome"]) == (0, "completed")
    assert flightstack.read_log(tmp_path / result["log"]).mission["name"] == "flip"
    assert (tmp_path / result["picture"]).read_bytes().startswith(b"\x89PNG")


def test_an_aborted_flight_exits_with_1(capsys):
    assert main(["fly", "hover", "--json", "--set", 'sim.fault=[{kind="stuck", at=0}]']) == 1
    assert json.loads(capsys.readouterr().out)["outcome"] == "aborted"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fly", "flpi"], "did you mean 'flip'"),
        (["fly", "flip", "--set", "control.delay=-1"], "--set: control.delay: must be"),
        (["fly", "flip", "--rig", "absent.toml"], "absent.toml: cannot be read"),
        (["fly", "power_loop", "--set", "arena.size=2,2,4"], "step 3 (power_loop)"),
        (["plan", "power_loop", "--start", "3", "0", "0"], "step 3 (power_loop)"),
    ],
)
def test_a_refusal_is_one_line_exits_with_2_and_leaves_no_log(words, message, capsys, tmp_path):
    assert main(words) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert not list(tmp_path.rglob("*.mcap"))


def test_with_json_a_refusal_is_an_object_too(capsys):
    assert main(["fly", "flpi", "--json"]) == 2
    assert "did you mean 'flip'" in json.loads(capsys.readouterr().out)["error"]


def test_a_log_is_overwritten_only_when_asked(tmp_path, capsys):
    log = tmp_path / "kept.mcap"
    log.write_text("precious")
    assert main(["fly", "hover", "--log", "kept.mcap"]) == 2
    assert "kept.mcap: already exists" in capsys.readouterr().err
    assert (
        main(["fly", "flip", "--log", "kept.mcap", "--overwrite", "--set", "arena.size=8,8,1"]) == 2
    )
    assert log.read_text() == "precious"
    assert main(["fly", "hover", "--log", "kept.mcap", "--overwrite"]) == 0
    assert flightstack.read_log(log).complete


def test_plan_writes_a_table_and_a_picture(tmp_path, capsys):
    assert main(["plan", "power_loop", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [step["do"] for step in result["steps"]] == ["takeoff", "hover", "power_loop", "land"]
    assert (tmp_path / result["csv"]).read_text().startswith("t,x,y,z,yaw,")
    assert (tmp_path / result["picture"]).read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def hovering(tmp_path):
    (tmp_path / "long.toml").write_text(LONG_HOVER)
    words = [*COMMAND, "fly", "long.toml", "--json", "--log", "a.mcap"]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any("step: hover" in line for line in process.stderr)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("number", "outcome", "reason"),
    [
        (signal.SIGINT, "aborted", "Ctrl-C"),
        (signal.SIGTERM, "aborted", "SIGTERM"),
        (signal.SIGQUIT, "crashed", "the operator cut the motors"),
    ],
)
def test_signals_land_or_cut_the_motors(hovering, number, outcome, reason):
    hovering.send_signal(number)
    result = json.loads(hovering.communicate(timeout=120)[0])
    assert (hovering.returncode, result["outcome"]) == (1, outcome)
    assert reason in result["reason"]
    assert flightstack.read_log("a.mcap").complete


def test_after_kill_9_the_log_opens(hovering):
    hovering.kill()
    hovering.wait()
    log = flightstack.read_log("a.mcap")
    assert not log.complete
    assert log["/truth"].time[-1] > 2.33 - 1.0  # when the hover begins


def test_a_full_disk_costs_the_log_and_not_the_flight():
    flightstack.plan("flip")  # so that the kernels are on the disk before it fills

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    process = run("fly", "flip", "--json", preexec_fn=fill_disk)
    assert (process.returncode, json.loads(process.stdout)["outcome"]) == (0, "completed")
    assert "not logged" in process.stderr
    assert "Traceback" not in process.stderr

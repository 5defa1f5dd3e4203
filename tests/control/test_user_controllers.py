"""Users' controllers, good and bad, in whole simulated flights."""

import json
import runpy
import sys
import threading
import time
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import flightstack
from flightstack.analysis.summary import summarize
from flightstack.cli.main import main
from flightstack.config.controllers import installed_controllers
from flightstack.vehicle import Command

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
Pd = runpy.run_path(str(EXAMPLES / "pd_controller.py"))["Pd"]
HOP = flightstack.build_mission(
    {"step": [{"do": "takeoff", "height": 1.2}, {"do": "hover", "duration": 1.5}]}
)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def fly(mission, controller, overrides=None):
    rig = flightstack.load_rig(None, overrides)
    result = flightstack.fly(mission, rig, controller=controller)
    return result, flightstack.read_log(result.log)


def going_wrong(fault, when):
    class Faulty(Pd):
        broken = False

        def command(self, state, reference):
            self.broken = self.broken or when(state, reference)
            command = super().command(state, reference)
            return fault(command) if self.broken else command

    return Faulty


def inverted(state, reference):
    return state.rotation[2, 2] < -0.9


def hovering(state, reference):
    return not reference.touches_ground


def test_the_pd_example_flips_and_logs_its_signals():
    result, log = fly("flip", Pd)
    assert result.outcome == "completed"
    assert set(log["/command"]["source"]) == {"idle", "user:Pd"}
    assert log["/signals"]["error"].shape[1] == 3
    flip = next(step for step in summarize(result.log).steps if step.name == "flip")
    assert flip.position_rmse < 0.1


def test_the_mpc_example_keeps_its_camera_on_the_subject():
    result, log = fly("figure_eight", f"{EXAMPLES / 'camera_mpc.py'}:CameraMpc")
    assert result.outcome == "completed"
    step = summarize(result.log).step("figure_eight")
    assert step.position_rmse < 0.08
    assert np.abs(log["/signals"].between(step.start, step.end)["bearing"]).max() < 0.3


def test_a_controller_is_given_the_predicted_state_and_the_reference_from_that_instant():
    seen = []

    class Watching(Pd):
        def command(self, state, reference):
            seen.append((state, reference))
            return super().command(state, reference)

    _, log = fly(HOP, Watching)
    late = seen[len(seen) // 2 :]  # the delay has been measured by then
    state, reference = max(late, key=lambda each: each[1].acceleration[0, 2])
    assert 0.015 < state.time - state.estimate.time < 0.04
    logged, times = log["/reference"], state.time + 0.01 * np.arange(20)
    heights = np.interp(times, logged.time, logged["position"][:, 2])
    assert reference.position[:20, 2] == pytest.approx(heights, abs=5e-4)
    assert reference.acceleration[0, 2] > 1.0
    assert reference.thrust[0] == pytest.approx(0.21 * (9.81 + reference.acceleration[0, 2]), 0.02)


def test_a_controller_that_writes_into_its_arguments_spoils_nothing():
    class Careless(Pd):
        def command(self, state, reference):
            command = super().command(state, reference)
            for array in (reference.position, state.rotation, state.estimate.position):
                array *= 0.0
            return Command(np.float32(command.thrust), command.body_rates.tolist())

    assert fly(HOP, Careless)[0].outcome == "completed"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda command: 1 / 0, "raised ZeroDivisionError"),
        (lambda command: Command(np.nan, command.body_rates), "returned NaN"),
        (lambda command: time.sleep(0.03) or command, "ran late"),
        (lambda command: Command(command.thrust, np.zeros(3)), "strayed"),
    ],
)
def test_the_builtin_controller_takes_over_while_inverted_and_lands(fault, reason, caplog):
    result, log = fly("flip", going_wrong(fault, inverted))
    assert result.outcome == "aborted"
    assert f"the controller Faulty {reason}" in result.reason
    sources = list(log["/command"]["source"])
    assert "user:Faulty" not in sources[sources.index("mpc") :]
    assert ("1 / 0" in caplog.text) == ("Zero" in reason)


@pytest.mark.parametrize(
    ("airframe", "fault", "reason"),
    [
        ("crazyflie", lambda command: Command(0.0, np.zeros(3)), "about to hit the floor"),
        ("x500", lambda command: Command(command.thrust, [6.0, 0.0, 0.0]), "strayed"),
        ("racer", lambda command: Command(1e9, np.zeros(3)), "strayed"),
        ("default", lambda command: (1.0, [0, 0, 0]), "returned tuple"),
        ("default", lambda command: Command(1.0, [0, 0]), "three body rates"),
        ("default", lambda command: sys.exit(), "SystemExit"),
    ],
)
def test_a_wild_controller_is_caught_in_time(airframe, fault, reason):
    result, _ = fly(HOP, going_wrong(fault, hovering), {"airframe": airframe})
    assert (result.outcome, reason in result.reason) == ("aborted", True)


def test_a_controller_that_never_returns_is_stopped_and_found(monkeypatch, caplog):
    def spin(command):
        while True:
            pass

    monkeypatch.setattr("flightstack.control.user_controller._HUNG", 0.5)
    result, _ = fly(HOP, going_wrong(spin, hovering))
    assert (result.outcome, "did not return" in result.reason) == ("aborted", True)
    assert "in spin" in caplog.text
    for thread in threading.enumerate():
        if thread.name == "controller":
            thread.join(10.0)
            assert not thread.is_alive()


def test_take_off_and_landing_can_be_left_to_the_builtin_controller():
    controller = going_wrong(lambda command: 1 / 0, lambda *given: not hovering(*given))
    result, log = fly(HOP, controller, {"control.builtin_takeoff_and_landing": True})
    assert result.outcome == "completed"
    assert list(log["/command"]["source"]).count("user:Faulty") == 150


def test_the_command_line_takes_a_file_and_keeps_its_prints_out_of_the_json(capsys):
    Path("neighbour.py").write_text((EXAMPLES / "pd_controller.py").read_text())
    Path("mine.py").write_text("from neighbour import Pd\nclass Mine(Pd):\n  def __init__(s, r):\n"
                               "    print('hello'); super().__init__(r)\n")  # fmt: skip
    assert main(["fly", "hover", "--controller", "mine.py:Mine", "--json"]) == 0
    log = Path(json.loads(capsys.readouterr().out)["log"])
    assert "mine.py" not in json.dumps(flightstack.read_log(log).rig)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (("--controller", "mine.py"), "name the class too"),
        (("--controller", "absent.py:Mine"), "no such file"),
        (("--controller", "mine.py:Myne"), "did you mean 'Mine'?"),
        (("--controller", "mine.py:Mine"), "Mine(rig) failed"),
        (("--controller", "broken.py:Mine"), "SyntaxError"),
        (("--controller", "geometrik"), "did you mean 'geometric'?"),
        (("--set", "control.controller=mine.py:Mine"), "never names a file of code"),
    ],
)
def test_a_controller_that_cannot_be_built_is_refused_before_arming(option, message, capsys):
    Path("mine.py").write_text("class Mine:\n  def command(self, state, reference): pass\n")
    Path("broken.py").write_text("class Mine(\n")
    assert main(["fly", "hover", *option]) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().glob("logs/*"))


def test_a_rig_names_an_installed_controller(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    entry = EntryPoint("pd", "pd_controller:Pd", "flightstack.controllers")
    monkeypatch.setitem(installed_controllers(), "pd", entry)
    result, log = fly(HOP, None, {"control.controller": "pd"})
    assert (result.outcome, "user:Pd" in log["/command"]["source"]) == ("completed", True)

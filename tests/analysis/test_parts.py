"""Looking at a part of a flight, and at each of many manoeuvres."""

import json
import math

import numpy as np
import pytest

from flightstack.analysis.comparison import Comparison
from flightstack.analysis.findings import find
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots import close_ups, histories
from flightstack.analysis.plots.panels import Panel, TimeAxis, Trace, stack
from flightstack.analysis.plots.views import side_plane
from flightstack.cli.main import main
from flightstack.log import LogWriter, Topic, read_log
from flightstack.log.recorder import record_signals

pytestmark = pytest.mark.filterwarnings("error")
ALL = (-math.inf, math.inf)


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    """A live flight of 12 hovers of 4 s, each followed by a flip of 1 s; flip k is k cm off."""
    path = tmp_path_factory.mktemp("drill") / "drill.mcap"
    with LogWriter(path, mission=None, rig={}, seed=0) as log:
        for tick in range(1200):
            time, (count, phase) = tick / 20, divmod(tick, 100)
            if phase in (0, 80):
                do = "flip" if phase else "hover"
                log.record(
                    "/event", time, kind="step", name="finale" if tick == 1180 else do, do=do
                )
            half = math.pi * max(phase - 80, 0) / 20
            turn = [math.cos(half), math.sin(half), 0.0, 0.0]
            off = 0.01 * (count + 1) * (phase >= 80)
            log.record("/reference", time, position=[0, 0, 1], quaternion_wxyz=turn)
            log.record("/estimate", time, position=[off, 0, 1], quaternion_wxyz=turn)
            log.record("/tick", time, period=0.05 if tick in (40, 290) else 0.01)
            record_signals(log, time, {"gain": time, "wind": np.ones(3), "mode": "a"})
    return path


def titles(flight):
    return [step.title for step in flight.summary.steps]


def test_a_step_is_chosen_by_name_count_label_or_kind(drill):
    flight = Flight(read_log(drill))
    third = flight.narrowed("flip#3", *ALL)
    assert (titles(third), third.span) == (["flip#3"], (14.0, 15.0))
    assert third.summary.steps[0].position_rmse == pytest.approx(0.03)
    assert [each.time for each in find(third)] == [14.5]
    assert titles(flight.narrowed("finale", *ALL)) == ["finale"]
    assert len(titles(flight.narrowed("flip", *ALL))) == 12
    assert titles(flight.narrowed("flip", 6.0, 16.0)) == ["flip#2", "flip#3"]


def test_a_time_range_cuts_the_steps_and_their_figures(drill):
    summary = Flight(read_log(drill)).narrowed(None, 13.0, 14.5).summary
    assert [(each.title, each.start, each.end) for each in summary.steps] == [
        ("hover#3", 13.0, 14.0),
        ("flip#3", 14.0, 14.5),
    ]
    assert summary.steps[1].rotation_deg == pytest.approx(180.0)
    assert (summary.duration, summary.ticks.ticks) == (1.5, 30)


def test_every_flip_has_a_close_up_and_a_label(drill, monkeypatch):
    flight = Flight(read_log(drill))
    flips = [*(f"flip#{count}" for count in range(1, 12)), "finale"]
    manoeuvres = close_ups.manoeuvres_of(flight)
    assert [step.title for step in manoeuvres] == flips
    panel = Panel("", [Trace(flight.track.time, flight.track["tilt"])])
    (axes,) = stack([panel], TimeAxis(0.0, 200.0, flight.steps)).axes
    assert set(flips) <= {each.get_text() for each in axes.texts}
    monkeypatch.setattr(close_ups, "SHOWN_MAX", 2)
    assert [step.title for step in close_ups.worst(flight, manoeuvres)] == ["finale", "flip#11"]


def test_the_command_reports_one_step(drill, tmp_path, capsys):
    assert main(["report", str(drill), "--step", "flip#7", "--out", str(tmp_path), "--json"]) == 0
    (step,) = json.loads(capsys.readouterr().out)["logs"][0]["steps"]
    assert (step["name"], step["title"], step["start"]) == ("flip", "flip#7", 34.0)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert 'alt="flip#7 close up"' in page
    assert 'alt="Signals"' in page
    assert "flip#6" not in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--step", "flip#40"], "has no step 'flip#40'"),
        (["--start", "70"], "runs from 0.0 to 60.0 s"),
        (["--start", "5", "--end", "5"], "must lie before"),
        (["--start", "nan"], "must lie before"),
        (["--step", "finale", "--end", "9"], "finale runs from 59.0"),
    ],
)
def test_an_empty_part_is_refused(drill, capsys, options, cause):
    assert main(["report", str(drill), *options]) == 2
    assert cause in capsys.readouterr().err


def test_a_comparison_of_some_steps_leaves_out_the_others(drill):
    flight = Flight(read_log(drill)).narrowed("flip", 0.0, 11.0)
    time, error = Comparison([flight, flight]).aligned(1, flight.track.time, flight.track["error"])
    np.testing.assert_allclose(time, np.arange(40) / 20, atol=1e-9)
    np.testing.assert_allclose(error, np.repeat([0.01, 0.02], 20))


def test_each_numeric_signal_has_a_panel(drill):
    panels = histories.own_signals(Flight(read_log(drill)))
    assert {panel.label: len(panel.traces) for panel in panels} == {"gain": 1, "wind": 3}


def test_in_a_notebook_a_log_shows_its_summary_and_a_picture(flight_log):
    html = read_log(flight_log)._repr_html_()
    assert "demo: completed" in html
    assert html.count("data:image/png") == 1


def test_a_roll_is_drawn_in_its_own_plane_though_it_travels_across_it():
    angle = np.linspace(0.0, 2.0 * np.pi, 100)
    fields = {
        "position": np.outer(angle, (1.0, 0.0, 0.0)),
        "quaternion_wxyz": np.column_stack(
            [np.cos(angle / 2), np.sin(angle / 2), np.zeros((100, 2))]
        ),
        "tilt": np.arccos(np.cos(angle)),
    }
    assert side_plane(Topic(angle, fields))[0] == pytest.approx([0, 1, 0])
    assert side_plane(Topic(angle, fields).between(0.0, 1.0))[0] == pytest.approx([1, 0, 0])

import json
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from flightstack.analysis import overview, signals
from flightstack.analysis.overview import draw_overview
from flightstack.analysis.summary import summarize
from flightstack.errors import InputError
from flightstack.log import LogWriter, read_log


def test_scores_each_step_on_truth(flight_log):
    summary = summarize(flight_log)
    assert (summary.outcome, summary.complete, summary.scored_on) == ("completed", True, "truth")
    assert [step.name for step in summary.steps] == ["takeoff", "flip", "hover"]
    assert [step.position_rmse for step in summary.steps] == pytest.approx([0.0, 0.03, 0.0])
    assert summary.step("flip").body_rotation_deg == pytest.approx((0.0, -360.0, 0.0))
    assert summary.solver.seconds_median == pytest.approx(5e-4, rel=2e-3)
    assert "demo: completed" in summary.text()
    assert json.loads(json.dumps(summary.as_json(), allow_nan=False))["touchdown_speed"] is None


def test_scores_on_the_estimate_without_truth(write_flight, tmp_path):
    summary = summarize(write_flight(tmp_path / "real.mcap", truth=False))
    assert summary.scored_on == "estimate"
    assert summary.step("flip").position_rmse == pytest.approx(0.06)


def test_windows_give_the_figures_of_the_whole(write_flight, tmp_path):
    path = write_flight(tmp_path / "long.mcap", seconds=25.0)
    assert summarize(path).text() == summarize(read_log(path)).text()
    assert summarize(path).solver.solves == 2500


def test_scores_on_the_truth_of_a_simulator_with_another_clock(write_flight, tmp_path):
    def set_origin(log, tick, time):
        if tick == 0:
            log.set_clock_origin(1005.0)

    flight = write_flight(tmp_path / "real.mcap", truth=False, extra=set_origin)
    reference = read_log(flight)["/reference"]
    with LogWriter(tmp_path / "sitl.mcap", mission=None, rig={}, seed=0) as log:
        log.set_clock_origin(1000.0)
        for time, position in zip(reference.time, reference["position"], strict=True):
            log.record("/truth", time + 5.0, position=np.add(position, (0.0, 0.01, 0.0)))
    summary = summarize(flight, truth=tmp_path / "sitl.mcap")
    assert summary.step("flip").position_rmse == pytest.approx(0.01)
    with pytest.raises(InputError, match="clock origin"):
        summarize(write_flight(tmp_path / "other.mcap"), truth=tmp_path / "sitl.mcap")


def test_holds_no_more_of_a_long_log_than_of_a_short_one(tmp_path):
    peaks = []
    for seconds in (200, 600):
        path = tmp_path / f"{seconds}.mcap"
        with LogWriter(path, mission=None, rig={}, seed=0) as log:
            for tick in range(100 * seconds):
                log.record("/estimate", tick / 100, position=[0.0, 0.0, 1.0])
        tracemalloc.start()
        summarize(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_envelope_keeps_spikes_and_gaps():
    values = np.random.default_rng(0).uniform(size=100_003)
    values[[17, 50_001, 100_001]] = 9.0, np.nan, -9.0
    rows = signals.envelope(values, 100)
    assert len(rows) < 210
    assert {17, 50_001, 100_001} <= set(rows)


def test_the_overview_of_a_long_flight_keeps_its_spike(write_flight, tmp_path, monkeypatch):
    def spike(log, tick, time):
        if tick == 555:
            log.record("/solver", time, seconds=0.7)

    drawn = []
    monkeypatch.setattr(overview, "_ROWS_MAX", 1500)
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    draw_overview(write_flight(tmp_path / "a.mcap", seconds=30.0, extra=spike), tmp_path / "a.png")
    solves = drawn[0].axes[-1].lines[0].get_ydata()
    assert len(solves) < 3000
    assert max(solves) == 700.0


def test_draws_an_overview_even_of_an_empty_flight(flight_log, tmp_path):
    LogWriter(tmp_path / "empty.mcap", mission=None, rig={}, seed=0).close()
    colours = []
    for log in (tmp_path / "empty.mcap", flight_log):
        draw_overview(log, tmp_path / "overview.png")
        colours.append(len(Image.open(tmp_path / "overview.png").getcolors(10**6)))
    assert 1 < colours[0] < colours[1]


def test_a_step_is_not_charged_for_the_jump_that_ends_it(tmp_path):
    with LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0) as log:
        for tick in range(200):
            time, jumped = tick / 100, tick >= 100
            if tick % 100 == 0:
                log.record("/event", time, kind="step", name="setpoint" if jumped else "hover")
            log.record("/reference", time, position=[1.0 * jumped, 0, 1], velocity=[0, 0, 0])
            log.record("/truth", time + 0.007, position=[0.0, 0.0, 1.0])
    assert [step.position_rmse for step in summarize(log.path).steps] == [0.0, 1.0]

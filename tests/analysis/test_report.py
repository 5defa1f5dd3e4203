import io
import json
import math
from base64 import b64decode
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from flightstack.analysis.comparison import Comparison
from flightstack.analysis.flight import Flight
from flightstack.analysis.plots.panels import Panel, TimeAxis, Trace, stack
from flightstack.analysis.plots.spectrum import amplitude_density
from flightstack.analysis.report import write_report
from flightstack.cli.main import main
from flightstack.log import Log, LogWriter, read_log
from flightstack.log.contents import tabulate

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = "<script>alert(1)</script> $\\frac{$ 飞 \x1b[31m"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures, self.links = set(), "", {}, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        self.links += [attributes[name] for name in ("href", "src") if name in attributes]
        if tag == "img":
            png = b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
            self.pictures[attributes["alt"]] = Image.open(io.BytesIO(png))

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_names_stay_text(write_flight, tmp_path, capsys):
    def awkward(log, tick, time):
        if tick == 300:
            log.record("/event", time, kind="step", name=AWKWARD[26:])
            log.record(
                "/event", time, kind="autopilot", name="message", detail=f"Failsafe {AWKWARD}"
            )
            log.record("/solver", time, status=AWKWARD, seconds=0.0, kkt_error=1e300)
            log.record("/estimate", time, position=[math.nan] * 3, quaternion_wxyz=[0.0] * 4)

    log = write_flight(tmp_path / "a.mcap", name=AWKWARD, truth=False, extra=awkward)
    assert main(["report", str(log)]) == 0
    printed = capsys.readouterr().out
    assert str(tmp_path / "a-report" / "index.html") in printed
    assert "\x1b" not in printed
    page = Page(tmp_path / "a-report" / "index.html")
    assert "script" not in page.tags
    assert "Failsafe <script>alert(1)</script>" in page.text
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert {"Path", "Tracking errors", "Attitude close up", "Solver", "Vibration"} <= set(
        page.pictures
    )
    assert "The log has nothing for: Battery" in page.text


@pytest.mark.parametrize("size", [3, 40, 2000, 12_000])
def test_a_cut_log_is_reported_as_incomplete(flight_log, tmp_path, capsys, size):
    (tmp_path / "cut.mcap").write_bytes(flight_log.read_bytes()[:size])
    assert main(["report", str(tmp_path / "cut.mcap"), "--out", str(tmp_path), "--json"]) == 0
    (log,) = json.loads(capsys.readouterr().out)["logs"]
    assert (log["complete"], log["outcome"]) == (False, "unknown")
    page = Page(tmp_path / "index.html")
    assert "The log is incomplete" in page.text
    assert bool(page.pictures) == (size == 12_000)


def test_saves_figures_for_a_paper(tmp_path):
    with LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0) as log:
        log.record("/battery", 0.0, voltage=12.0)
    report = write_report(log.path, formats=["pdf", "png"])
    assert [path.name for path in report.figures] == ["battery.pdf", "battery.png"]
    assert report.figures[0].read_bytes().startswith(b"%PDF")
    with Image.open(report.figures[1]) as picture:
        assert picture.width == 3000


def test_bad_input_gets_one_line_and_leaves_nothing(flight_log, tmp_path, capsys):
    (tmp_path / "empty.mcap").touch()
    assert main(["report", str(tmp_path / "empty.mcap")]) == 2
    assert main(["report", str(flight_log), "--out", str(tmp_path / "empty.mcap")]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["empty.mcap"]


@pytest.mark.parametrize(("name", "has_path"), [("mission1", True), ("sample", False)])
def test_draws_what_a_px4_log_has(shared_data, tmp_path, name, has_path):
    page = Page(write_report(shared_data / "px4-logs" / f"{name}.ulg", tmp_path).page)
    assert {"Body rates", "Attitude close up", "Vibration"} <= set(page.pictures)
    assert ("Path" in page.pictures) == has_path


def test_compares_flights(flight_log, write_flight, tmp_path):
    report = write_report(
        [flight_log, write_flight(tmp_path / "real.mcap", truth=False, name="other")], tmp_path
    )
    flip = report.as_json()["differences"][1]
    assert (flip["step"], flip["position_rmse"]) == ("flip", pytest.approx([0.0, 0.03]))
    page = Page(report.page)
    assert "6.0 (+3.0)" in page.text
    assert report.comparison.setting_rows()[1:] == [["mission.name", "demo", "other"]]
    assert {"Paths", "Tracking errors", "Close up"} <= set(page.pictures)
    assert report.text().splitlines()[:4] == [
        "What differs (demo → real):",
        "  mission.name: demo → other",
        "  flip, RMSE: 3.0 → 6.0 cm",
        "  flip, max error: 3.0 → 6.0 cm",
    ]
    assert page.text.index("3.0 → 6.0 cm") < page.text.index("takeoff")


def test_steps_line_up_although_one_flight_has_more_and_starts_later(tmp_path):
    def flight(name, steps):
        with LogWriter(tmp_path / f"{name}.mcap", mission=None, rig={}, seed=0) as log:
            for step, time in steps.items():
                log.record("/event", time, kind="outcome" if step == "end" else "step", name=step)
        return Flight(read_log(log.path))

    first = flight("a", {"takeoff": 0.0, "flip": 2.0, "end": 3.0})
    second = flight("b", {"takeoff": 10.0, "hover": 13.0, "flip": 14.0, "end": 15.0})
    comparison = Comparison([first, second])
    assert [(step.name, step.start) for step in comparison.steps] == [
        ("takeoff", 0.0),
        ("hover", 3.0),
        ("flip", 4.0),
    ]
    for place, mid_flip in enumerate((2.5, 14.5)):
        assert comparison.aligned(place, np.array([mid_flip]), np.zeros(1))[0] == [4.5]


def test_a_px4_log_is_lined_up_by_its_arming(tmp_path):
    def flight(armed, step_time, version):
        events = [{"kind": "arm", "name": "arm"}, {"kind": "step", "name": "land"}]
        topics = {"/event": tabulate([armed, step_time], events)}
        return Flight(Log(tmp_path / "a", topics, format_version=version))

    comparison = Comparison([flight(5.0, 5.5, 1), flight(0.0, 9.0, None)])
    assert comparison.aligned(1, np.array([0.5]), np.zeros(1))[0] == [0.0]


def test_a_long_plot_keeps_its_one_spike_and_shows_its_gap():
    time = np.delete(np.arange(150_000) / 250, slice(1000, 1100))
    values = np.where(np.arange(len(time)) == 77_777, 5.0, 0.0)
    figure = stack([Panel("", [Trace(time, values)])], TimeAxis(0.0, 600.0))
    drawn = figure.axes[0].lines[0].get_ydata()
    assert len(drawn) < 3000
    assert np.nanmax(drawn) == 5.0
    assert np.isnan(drawn).any()


def test_a_sample_between_two_gaps_is_drawn():
    time = np.append(np.arange(100) / 100, 2.0)
    figure = stack([Panel("", [Trace(time, np.diff(time, prepend=0.0))])], TimeAxis(0.0, 3.0))
    (dot,) = (line for line in figure.axes[0].lines if line.get_marker() == ".")
    assert list(dot.get_xdata()) == [2.0]


def test_the_spectrum_has_the_right_level_and_finds_a_tone_in_uneven_samples():
    random = np.random.default_rng(0)
    time = np.arange(50_000) / 250
    noise = 0.3 * random.standard_normal((len(time), 1))
    assert amplitude_density(time, noise)[1].mean() == pytest.approx(0.3 / 125**0.5, rel=0.03)
    time = time[random.uniform(size=len(time)) > 0.07]
    frequency, density = amplitude_density(time, np.sin(math.tau * 83.0 * time)[:, None])
    assert frequency[density.argmax()] == pytest.approx(83.0, abs=1.0)

from pathlib import Path

import numpy as np
import pytest

from flightstack.cli.main import main
from flightstack.log import LogWriter, read_log
from flightstack.log.contents import tabulate
from flightstack.log.writer import encode
from flightstack.view.process import _topics
from flightstack.view.recording import Recording

pytest.importorskip("viser")
from flightstack.view.viewer import Viewer

VERSION_1 = Path(__file__).parents[1] / "log" / "data" / "version-1.mcap"


@pytest.fixture
def viewer(monkeypatch):
    monkeypatch.setattr(Viewer, "is_watched", True)
    viewer = Viewer(port=0)
    yield viewer
    viewer.server.stop()


def show(viewer, path):
    log = read_log(path)
    recording = Recording(log.mission, log.rig)
    recording.extend(log.topics)
    viewer.show(recording)
    settle(viewer)
    return log


def settle(viewer):
    viewer._charted_at = -np.inf
    viewer.advance()


def node(viewer, name):
    return viewer.server.scene.get_handle_by_name(name)


def test_scene_and_plots_scrub_and_zoom_together(viewer):
    log = show(viewer, VERSION_1)
    assert viewer.server.get_host() == "127.0.0.1"
    viewer.time.value = 3.8
    settle(viewer)
    assert not viewer.playing.value
    np.testing.assert_allclose(node(viewer, "/vehicle").position, log["/truth"]["position"][38])
    assert "flip" in viewer.caption.content
    for plot in viewer.charts._plots:
        time, *_, playhead = plot.data
        assert time[playhead > 0.0][0] == 3.8
    viewer.step.value = "flip"
    settle(viewer)
    start, end = viewer.range.value
    assert 2.0 < start < 3.8 < end < 5.5
    assert all(
        start <= plot.data[0][0] < plot.data[0][-1] < end + 1e-3 for plot in viewer.charts._plots
    )


@pytest.mark.parametrize("name", ["mission1", "sample"])
def test_shows_a_px4_log(viewer, shared_data, name):
    show(viewer, shared_data / "px4-logs" / f"{name}.ulg")
    viewer.time.value = 20.0
    settle(viewer)
    assert node(viewer, "/vehicle").visible
    assert viewer.charts._plots[2].visible


def test_follows_a_live_flight_with_its_horizon_bodies_and_gates(viewer):
    recording = Recording(None, {})
    viewer.show(recording, live=True)
    viewer.advance()
    race = {"gates": [{"center": [1, 0, 1], "size": [1, 1]}]}
    for second in range(30):
        messages = [
            {"topic": "/estimate", "time": time, "position": [time, 0, 1]}
            for time in second + np.arange(100) / 100
        ]
        messages += [
            {"topic": "/horizon", "time": second + 0.9, "position": [[second, 0, 1], [0, 0, 2]]},
            {"topic": "/body", "time": second + 0.9, "name": "wand", "position": [0, second, 1]},
            {"topic": "/event", "time": second, "kind": "step", "name": "a", "definition": race},
        ]
        recording.extend(_topics([*map(encode, messages), b'{"topic": "/esti']))
        if second % 10 == 9:
            settle(viewer)
    assert node(viewer, "/vehicle").position[0] == 29.99
    assert node(viewer, "/horizon").points[0, 0, 0] == node(viewer, "/body0").position[1] == 29
    assert node(viewer, "/solid3") is not None
    assert "<b>a#30</b>" in viewer.caption.content
    assert viewer.range.value == (14.99, 29.99)
    viewer.time.value = 20.0
    settle(viewer)
    recording.extend({"/estimate": tabulate([31.0], [{"position": [31, 0, 1]}])})
    settle(viewer)
    assert node(viewer, "/vehicle").position[0] == 20.0


def test_a_log_without_a_flight_is_refused(tmp_path, capsys):
    LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0).close()
    assert main(["view", str(tmp_path / "a.mcap")]) == 2
    assert "holds no positions" in capsys.readouterr().err

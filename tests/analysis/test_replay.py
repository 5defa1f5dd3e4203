import numpy as np
import pytest
from PIL import Image

from flightstack.analysis import replay
from flightstack.cli.main import main


def test_the_vehicle_moves_at_the_chosen_speed(flight_log, tmp_path):
    out = tmp_path / "flip.gif"
    assert (
        main(["replay", str(flight_log), "--step", "flip", "--speed", "2", "--out", str(out)]) == 0
    )
    animation, heights = Image.open(out), []
    assert animation.n_frames == 13  # half a second
    for frame in (0, 6):
        animation.seek(frame)
        red, _, blue = np.asarray(animation.convert("RGB"))[:, 500:].astype(int).transpose(2, 0, 1)
        heights.append(-np.nonzero((red - blue > 100) & (blue < 90))[0].mean())  # the front rotors
    assert heights[1] > heights[0] + 100


def test_a_long_flight_is_sped_up(flight_log, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(replay, "FRAMES_MAX", 5)
    replay.write_replay(flight_log, tmp_path / "a.webp")
    assert Image.open(tmp_path / "a.webp").n_frames == 5
    assert "playing at 20×" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--step", "flop"], "did you mean 'flip'"),
        (["--start", "99"], "runs from 0.0 to 4.0 s"),
        (["--speed", "0"], "speed: must be"),
        (["--out", "a.avi"], "must end in .gif"),
    ],
)
def test_bad_choices_are_named(flight_log, capsys, options, cause):
    assert main(["replay", str(flight_log), *options]) == 2
    assert cause in capsys.readouterr().err

import math
from dataclasses import replace

import numpy as np
import pytest

import flightstack
from flightstack.control.controller import MovingObstacle, Reference
from flightstack.control.fitness import OscillationWatch

AIRFRAME = flightstack.load_airframe("default")


def alarm(state_at, reference, amplitude, hertz):
    """When the watch speaks of this pitch rate, if within four seconds."""
    watch = OscillationWatch()
    for time in np.arange(0.0, 4.0, 0.01).tolist():
        rate = amplitude(time) * math.sin(math.tau * hertz * time)
        watch.update(state_at(rates=(0, rate, 0), time=time), reference)
        if watch.reason:
            assert "pitch" in watch.reason
            return time
    return None


@pytest.mark.parametrize("hertz", [1.5, 3.0, 8.0])
def test_a_growing_oscillation_is_seen_before_it_is_violent(state_at, hover_at, hertz):
    time = alarm(state_at, Reference(hover_at(AIRFRAME)), lambda t: 0.5 * 1.4 ** (hertz * t), hertz)
    assert 0.5 * 1.4 ** (hertz * time) < 8.0


@pytest.mark.parametrize(
    ("amplitude", "seen"),
    [(lambda _: 5.0, True), (lambda _: 1.5, False), (lambda time: 12.0 * 0.3**time, False)],
    ids=["large and steady", "the lift-off's rocking", "fading"],
)
def test_one_that_does_not_grow_must_be_large_and_last(state_at, hover_at, amplitude, seen):
    assert (alarm(state_at, Reference(hover_at(AIRFRAME)), amplitude, 3.0) is not None) == seen


def test_swings_that_were_asked_for_are_none(state_at, hover_at):
    hover = hover_at(AIRFRAME)
    lively = replace(hover, body_rates=hover.body_rates + np.arange(len(hover))[:, None] * 0.2)
    ball = MovingObstacle(np.array([0.5, 0.0, 1.5]), np.zeros(3), 0.1)
    for reference in (Reference(lively), Reference(hover, moving_obstacles=(ball,))):
        assert alarm(state_at, reference, lambda _: 5.0, 3.0) is None


def test_a_tracker_that_is_tuned_too_hot_is_landed(tmp_path):
    keys = {"control.controller": "geometric", "airframe.tracker.attitude": 30.0}
    result = flightstack.fly("hover", flightstack.load_rig(None, keys), log=tmp_path / "a.mcap")
    assert result.outcome == "aborted"
    assert "oscillation" in result.reason

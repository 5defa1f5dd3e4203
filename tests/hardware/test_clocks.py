import numpy as np
import pytest

from flightstack.hardware.clocks import OneWayClock, TwoWayClock

DRIFT = 1e-4


def test_two_way_offset_holds_through_jitter_and_drift():
    clock, random = TwoWayClock(), np.random.default_rng(1)
    for asked in np.arange(0.0, 60.0, 0.02):
        out, back = 0.002 + random.uniform(0.0, 0.01, 2)
        clock.add(asked, (1.0 + DRIFT) * (asked + out) + 500.0, asked + out + back)
        if asked > 1.0:
            assert clock.offset.seconds == pytest.approx(-500.0 - DRIFT * asked, abs=0.0006)


def test_a_restarted_autopilot_is_followed_at_once():
    clock = TwoWayClock()
    for asked in np.arange(0.0, 1.0, 0.02):
        clock.add(asked, asked + 500.001, asked + 0.002)
    clock.add(1.0, 0.101, 1.002)
    assert clock.offset.seconds == pytest.approx(0.9)


def test_one_way_stamps_lose_the_jitter_and_keep_their_order():
    clock, random = OneWayClock(), np.random.default_rng(2)
    times = np.arange(0.0, 60.0, 0.01)
    sent, arrivals = (1.0 + DRIFT) * times + 7000.0, times + random.uniform(0.0, 0.009, len(times))
    stamps = np.array(
        [each + clock.offset(each, at) for each, at in zip(sent, arrivals, strict=True)]
    )
    assert np.abs(stamps - times)[100:].max() < 0.0006
    assert np.diff(stamps).min() > 0.009

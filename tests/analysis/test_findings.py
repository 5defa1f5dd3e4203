import numpy as np
import pytest

from flightstack.analysis.findings import find
from flightstack.analysis.flight import Flight
from flightstack.config.rig import load_rig
from flightstack.log import LogWriter, read_log


def findings_of(path):
    return find(Flight(read_log(path)))


def test_a_clean_flight_has_none(flight_log):
    assert findings_of(flight_log) == []


def test_each_trouble_is_found_at_its_time(write_flight, tmp_path):
    rejected = (20, 220, 221, 222)  # one outlier alone is no trouble

    def trouble(log, tick, time):
        if not 50 < tick < 70:
            log.record("/mocap", time, position=[0, 0, 0], arrival=time + 0.01)
        log.record("/throttle", time, throttle=1.0 if 120 <= tick <= 125 else 0.2)
        log.record(
            "/innovation", time, nis=60.0 if tick >= 300 else 6.0, accepted=tick not in rejected
        )
        log.record("/battery", time, voltage=9.0 if tick >= 380 else 11.5)
        if tick == 90:
            log.record("/tick", time, period=0.04)
        if tick == 150:
            log.record("/imu", time, gyro=[0.0, -34.9, 0.0], accelerometer=[0.0, 0.0, 9.8])
        if tick == 180:
            log.record("/solver", time, status="iteration_limit", seconds=0.02)
        if tick == 250:
            log.record("/event", time, kind="guard", name="recover", detail="mocap lost")

    found = findings_of(write_flight(tmp_path / "a.mcap", truth=False, extra=trouble))
    times = {"mocap gap": 0.5, "late tick": 0.9, "saturation": 1.2, "clipping": 1.5, "solver": 1.8}
    times |= {"slow solve": 1.8, "rejected pose": 2.2, "guard": 2.5, "inconsistent filter": 2.94}
    times |= {"low battery": 3.8}
    assert {each.kind: each.time for each in found} == pytest.approx(times, abs=0.02)
    texts = {each.kind: each.text for each in found}
    assert texts["mocap gap"] == "No mocap pose for 200 ms."
    assert "mocap lost" in texts["guard"]


def test_a_real_flight_shows_a_failed_motor_and_strong_vibration(tmp_path):
    random = np.random.default_rng(0)
    with LogWriter(tmp_path / "a.mcap", mission=None, rig=load_rig().resolved(), seed=0) as log:
        for tick in range(1500):
            time, failed = tick / 250, max(tick / 250 - 5.0, 0.0)
            shake = (9.0 if 1.0 < time < 4.0 else 3.0) * random.standard_normal(3)
            log.record("/imu", time, gyro=[0.0, 20.0 * failed, 0.0], accelerometer=shake)
            log.record("/command", time, body_rates=[0.0, 0.0, 0.0], source="mpc")
            log.record("/estimate", time, position=[-8.0 * failed, 0.0, 1.0])
    found = {each.kind: each for each in findings_of(log.path)}
    times = {"vibration": 1.1, "rate error": 5.15, "arena": 5.5}
    assert {kind: each.time for kind, each in found.items()} == pytest.approx(times, abs=0.1)
    assert "first in pitch" in found["rate error"].text


def test_of_a_trouble_that_keeps_coming_back_the_worst_are_listed(write_flight, tmp_path):
    def stutter(log, tick, time):
        if tick % 40 == 0:
            log.record("/tick", time, period=0.5 if tick == 360 else 0.02)

    found = findings_of(write_flight(tmp_path / "a.mcap", extra=stutter))
    assert len(found) == 6
    assert any("500 ms" in each.text and each.time == 3.6 for each in found)
    assert any(each.text.startswith("5 more") for each in found)


@pytest.mark.parametrize(
    ("answer", "strays_from"),
    [
        (lambda since: 1.0 - np.exp(-since), None),
        (lambda since: 0.0, 8.1),  # overdue
        (lambda since: -0.5 * since, 2.4),  # the wrong way
        (lambda since: min(since, 1.0) + 0.5 * (since > 2.0), 4.0),  # after it had arrived
    ],
)
def test_a_jump_of_the_reference_is_excused_while_the_vehicle_catches_up(
    tmp_path, answer, strays_from
):
    with LogWriter(tmp_path / "a.mcap", mission=None, rig={}, seed=0) as log:
        log.record("/event", 0.0, kind="step", name="track")
        for time in np.arange(0.0, 10.0, 0.02):
            jumped = time >= 2.0
            log.record("/reference", time, position=[1.0 * jumped, 0.0, 1.0])
            log.record("/estimate", time, position=[answer(time - 2.0) * jumped, 0.0, 1.0])
    times = [each.time for each in findings_of(log.path)]
    assert times == pytest.approx([strays_from] if strays_from else [], abs=0.15)

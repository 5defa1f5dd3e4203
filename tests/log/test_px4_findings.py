"""Each kind of fault that PX4's users look for, put into an otherwise sound flight at 3 s."""

import pytest

from flightstack.analysis.findings import find
from flightstack.analysis.flight import Flight
from flightstack.log import read_log

pytestmark = pytest.mark.filterwarnings("error")

NAN = float("nan")
SOUND = {
    "vehicle_status": {"nav_state": 2, "arming_state": 2},
    "vehicle_attitude": {"q": [1, 0, 0, 0]},
    "vehicle_local_position": {"x": 0, "y": 0, "z": -2},
    "battery_status": {"voltage_v": 15.5, "remaining": 0.6},
    "actuator_outputs": {"output": [1500, 1520, 1480, 1510, 0, 0]},
}


def from_3_s(before, after):
    return lambda time: after if time >= 3.0 else before


def outputs(before, *after):
    return {"actuator_outputs": {"output": from_3_s([before] * len(after), after)}}


def findings(path):
    return find(Flight(read_log(path)))


FAULTS = [
    ({"battery_status": {"voltage_v": from_3_s(13.7, 12.4)}}, "low battery", "3.10 V a cell"),
    ({"battery_status": {"warning": from_3_s(0, 2)}}, "low battery", "critical"),
    (
        {"battery_status": {"voltage_v": from_3_s(25.0, 17.0), "cell_count": 5}},
        "battery collapse",
        "25.0 to 17.0",
    ),
    ({"battery_status": {"voltage_v": from_3_s(15.0, 0.1)}}, "battery collapse", "0.10 V"),
    (
        {
            "battery_status": {"voltage_v": 0.0},
            "battery_status:1": {"voltage_v": from_3_s(13.7, 12.4), "remaining": 0.5},
        },
        "low battery",
        "3.10 V",
    ),
    ({"system_power": {"voltage5v_v": from_3_s(5.1, 4.2)}}, "supply", "4.20 V"),
    (
        {"estimator_status": {"hgt_test_ratio": from_3_s(0.2, 1.7)}},
        "rejected measurement",
        "height",
    ),
    ({"estimator_status": {"filter_fault_flags": from_3_s(0, 8)}}, "filter fault", "0x8"),
    ({"vehicle_local_position": {"z_reset_counter": from_3_s(2, 3)}}, "filter reset", "height"),
    ({"vehicle_local_position": {"xy_valid": from_3_s(1, 0)}}, "loss", "horizontal position"),
    ({"vehicle_status": {"failure_detector_status": from_3_s(0, 2)}}, "failure detector", "pitch"),
    ({"vehicle_status": {"failure_detector_status": from_3_s(0, 128)}}, "motor failure", "motor"),
    (
        {"failure_detector_status": {"fd_motor": from_3_s(0, 1), "motor_failure_mask": 4}},
        "motor failure",
        ": 3",
    ),
    (outputs(1500, 1600, 1950, 1100, 1600), "motor failure", "Motor 2"),  # PWM
    (outputs(500, 110, 700, 700, 1999), "motor failure", "Motor 4"),  # DShot
    (outputs(4000, 8191, 900, 5000, 5000), "motor failure", "Motor 1"),  # DroneCAN
    (outputs(1500, 1600, 1600, 900, 1600), "motor failure", "motor 3 stopped"),
    (
        {"actuator_motors": {"control": from_3_s([0.4] * 4, [0.6, NAN, 0.6, 0.1])}},
        "motor failure",
        "motor 2",
    ),
    (
        {"esc_status": {f"esc[{i}].esc_rpm": from_3_s(9000, 9000 * (i != 3)) for i in range(4)}},
        "motor failure",
        "ESC 4",
    ),
]


def flight_with(fault):
    return {name: SOUND.get(name, {}) | fault.get(name, {}) for name in SOUND | fault}


@pytest.mark.parametrize(("fault", "kind", "words"), FAULTS)
def test_a_fault_is_found_and_nothing_else(write_ulog, fault, kind, words):
    (found,) = findings(write_ulog(flight_with(fault), seconds=6, parameters={"BAT1_N_CELLS": 4}))
    assert (found.kind, found.time) == (kind, pytest.approx(3.0, abs=0.25))
    assert words in found.text


def test_only_the_primary_filter_is_judged(write_ulog):
    filters = {
        "estimator_selector_status": {"primary_instance": from_3_s(1, 0)},
        "estimator_status": {"pos_test_ratio": from_3_s(5.0, 1.3)},
        "estimator_status:1": {"pos_test_ratio": from_3_s(0.2, 9.0)},
    }
    switch, rejection = findings(write_ulog(flight_with(filters), seconds=6))
    assert "from instance 1 to 0" in switch.text
    assert (rejection.time, "1.30" in rejection.text) == (3.0, True)


def test_a_hexacopter_has_six_motors_and_an_aeroplane_none(write_ulog):
    flight = flight_with(outputs(1500, 1600, 1600, 1600, 1600, 1050, 2000))
    (found,) = findings(write_ulog(flight, seconds=6, parameters={"MAV_TYPE": 13}))
    assert "Motor 6" in found.text
    flight = flight_with(outputs(1500, 1600, 1600, 1050, 2000))
    assert findings(write_ulog(flight, seconds=6, parameters={"MAV_TYPE": 1})) == []


def test_a_disarmed_vehicle_is_blamed_for_nothing_but_its_hard_fault(write_ulog):
    on_the_bench = outputs(0, 2000, 1000, 0, 0) | {
        "vehicle_status": {"arming_state": 1},
        "battery_status": {"voltage_v": 0.0, "remaining": 0.0},
        "sensor_combined": {"gyro_rad": [0, 0, 0], "accelerometer_m_s2": [0, 0, -9.8]},
        "vehicle_rates_setpoint": {"roll": 0, "pitch": 0, "yaw": 9, "thrust": 1},
        "vehicle_local_position_setpoint": {"x": 5, "y": 0, "z": 0},
    }
    dump = "System fault\n Type:Hard Fault in file:a.c at line: 7 running task: ekf2\n r0:0x0\n"
    (found,) = findings(write_ulog(flight_with(on_the_bench), seconds=9, hard_fault=dump))
    assert found.kind == "hard fault"
    assert found.text.endswith("a.c at line: 7 running task: ekf2.")


@pytest.mark.parametrize(
    ("name", "words", "absent"),
    [
        ("battery_brownout", "battery read 0.05 V", "motor failure"),
        ("ekf_failure", "rejected its position", "motor failure"),
        ("motor_failure", "2.54 m", "low battery"),
        ("mission1", "from instance 1 to 2", "motor failure"),
    ],
)
def test_real_logs(shared_data, name, words, absent):
    found = findings(shared_data / "px4-logs" / f"{name}.ulg")
    assert any(words in each.text for each in found)
    assert absent not in {each.kind for each in found}


def test_a_hard_fault_is_told_at_the_end_of_the_log_that_it_cut(write_ulog):
    (found,) = findings(write_ulog(SOUND, seconds=4, hard_fault="Type:Hard Fault"))
    assert found.time == pytest.approx(4.0) and "at this log's end" in found.text


def test_a_landing_through_the_ground_is_no_tracking_error(write_ulog):
    def landing(detected):
        return flight_with(
            {
                "vehicle_local_position": {"z": lambda time: min(0.7 * time - 2.0, 0.0)},
                "vehicle_local_position_setpoint": {"x": 0, "y": 0, "z": lambda t: 0.7 * t - 2.0},
                "vehicle_land_detected": {"landed": lambda time: time > detected},
            }
        )

    assert findings(write_ulog(landing(4.5), seconds=9)) == []
    (stuck,) = findings(write_ulog(landing(8.5), seconds=9))
    assert stuck.kind == "tracking error"


def test_a_jump_that_is_logged_as_a_ramp_is_excused_but_a_dropout_excuses_nothing(write_ulog):
    def flight(x, wanted):
        place = {"y": 0, "z": -2}
        topics = {"vehicle_local_position": {"x": x}}
        return flight_with(topics | {"vehicle_local_position_setpoint": place | {"x": wanted}})

    def ramp(start, seconds):
        return lambda time: 1.4 * min(max((time - start) / seconds, 0.0), 1.0)

    assert findings(write_ulog(flight(ramp(3.3, 2.0), ramp(3.0, 0.2)), seconds=8)) == []
    dropout = flight(
        lambda t: ramp(2.0, 2.0)(t) - ramp(4.0, 2.0)(t), lambda t: NAN if 3.5 < t < 3.9 else 0
    )
    (found,) = findings(write_ulog(dropout, seconds=8))
    assert "1.33 m" in found.text  # just after the dropout

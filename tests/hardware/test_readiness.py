"""The checks of the pilot's radio, of PX4's own verdict, and of firmware and parameters."""

import pytest

from .bench import parameters_in
from .lab import RELEASED_PARAMETERS

RELEASED = parameters_in(RELEASED_PARAMETERS.read_text())
DEFAULTS = {"RC_MAP_KILL_SW": 5, "COM_RC_IN_MODE": 3, "EKF2_IMU_CTRL": 7, "COM_FLTT_LOW_ACT": 3}
DEFAULTS |= {"MC_ROLL_P": 6.5, "MC_PITCH_P": 6.5, "IMU_DGYRO_CUTOFF": 30.0}
BAROMETER = {"EKF2_BARO_NOISE": 3.5, "EKF2_BARO_GATE": 5.0, "EKF2_ACC_NOISE": 0.35}
FUSION = {"EKF2_EVP_NOISE": 0.1, "EKF2_EVP_GATE": 5.0, "EKF2_GYR_NOISE": 0.015}


def verdicts(bench, **tables):
    """The failures and the warnings, each with its finding."""
    bench.open(**tables)
    checks = bench.check().values()
    return (
        {each.name: each.finding for each in checks if not each.passed},
        {each.name: each.finding for each in checks if each.warning},
    )


def test_a_vehicle_that_is_set_up_has_neither_failures_nor_warnings(bench):
    assert verdicts(bench) == ({}, {})


@pytest.mark.parametrize(
    ("parameters", "finding"),
    [
        ({"RC_MAP_KILL_SW": 0}, "none is mapped"),
        ({"RC_MAP_KILL_SW": None}, "no answer"),
        ({"RC_MAP_KILL_SW": 9}, "does not send"),
        ({"COM_RC_IN_MODE": 1}, "PX4 ignores it"),
        ({"COM_RC_IN_MODE": 4}, "PX4 ignores it"),
    ],
)
def test_a_kill_switch_that_would_not_work_fails(bench, parameters, finding):
    bench.autopilot.parameters |= parameters
    failed, _ = verdicts(bench)
    assert list(failed) == ["kill switch"]
    assert finding in failed["kill switch"]


@pytest.mark.parametrize(
    "change", [{"transmitter": False}, {"channels": 0}], ids=["switched off", "only a joystick"]
)
def test_a_transmitter_must_be_live(bench, change):
    vars(bench.autopilot).update(change)
    assert list(verdicts(bench)[0]) == ["transmitter"]


def test_px4s_reasons_are_quoted_and_said_once(bench, caplog):
    caplog.set_level("INFO")
    bench.autopilot.objections = ["Accel 0 uncalibrated", "High Gyro Bias"]
    assert verdicts(bench)[0] == {
        "PX4 ready": 'it would not arm: "Preflight Fail: Accel 0 uncalibrated", '
        '"Preflight Fail: High Gyro Bias"'
    }
    assert caplog.text.count("High Gyro Bias") == 1


def test_an_objection_that_was_withdrawn_is_not_quoted(bench):
    autopilot, step = bench.autopilot, bench.autopilot.step

    def settle(tick):
        autopilot.objections = ["no barometer"] + ["ekf2 missing data"] * (tick < 3000)
        step(tick)

    autopilot.step = settle
    assert verdicts(bench)[0] == {"PX4 ready": 'it would not arm: "Preflight Fail: no barometer"'}


@pytest.mark.parametrize(("standby", "failed"), [(True, []), (False, ["PX4 ready"])])
def test_without_a_report_the_heartbeat_decides(bench, standby, failed):
    bench.autopilot.standby, bench.autopilot.obeys = standby, lambda command: command != 401
    assert list(verdicts(bench)[0]) == failed


def test_an_armed_vehicle_gets_no_setpoint(bench):
    bench.autopilot.armed = True
    assert list(verdicts(bench)[0]) == ["disarmed"]
    assert not bench.autopilot.heard["SET_ATTITUDE_TARGET"]


def test_waived_checks_stay_in_the_list_and_hide_no_other(bench):
    autopilot = bench.autopilot
    autopilot.transmitter, autopilot.objections = False, ["no barometer"]
    autopilot.parameters |= {"MC_AIRMODE": 0}
    bench.open(preflight={"waive": ["transmitter", "MC_AIRMODE"]})
    checks = bench.check()
    assert [name for name in checks if checks[name].waived] == ["MC_AIRMODE", "transmitter"]
    assert [name for name in checks if not checks[name].passed] == ["PX4 ready"]


@pytest.mark.parametrize(
    ("version", "changes", "advised"),
    [
        (0x010E04FF, {"MC_YAW_TQ_CUTOFF": None, "COM_FLTT_LOW_ACT": None}, set()),
        (0x010F04FF, {"MC_YAW_TQ_CUTOFF": None}, {"COM_FLTT_LOW_ACT"}),
        (0x011000FF, {}, {"COM_FLTT_LOW_ACT"}),
        (0x011100FF, {"MC_ROLL_P": 4.0, "COM_FLTT_LOW_ACT": 0}, {"MC_ROLL_P"}),
        (0x011200FF, {"COM_FLTT_LOW_ACT": 0}, {"firmware"}),
        (None, {"MC_YAW_TQ_CUTOFF": None, "COM_FLTT_LOW_ACT": None}, {"firmware"}),
    ],
)
def test_the_released_parameters_fly_on_every_version_with_advice(bench, version, changes, advised):
    bench.autopilot.version = version
    bench.autopilot.parameters = RELEASED | DEFAULTS | BAROMETER | FUSION | changes
    failed, warned = verdicts(bench)
    newer = {"COM_OF_LOSS_T", "COM_RC_IN_MODE", *BAROMETER, *FUSION}
    assert (failed, set(warned)) == ({}, {*newer, *advised})
    assert bench.vehicle.offboard_timeout == pytest.approx(0.2)


def test_a_parameter_that_the_version_must_have_is_missed(bench):
    bench.autopilot.parameters["MC_YAW_TQ_CUTOFF"] = None
    assert verdicts(bench)[0] == {"PX4 parameters": "no answer for MC_YAW_TQ_CUTOFF"}


@pytest.mark.parametrize(
    ("failsafe", "action", "passes"),
    [("land", 7, False), ("cut", 4, False), ("cut", 7, True), ("cut", 6, True)],
)
def test_the_failsafe_must_be_the_one_that_the_rig_names(bench, failsafe, action, passes):
    bench.autopilot.parameters["COM_OBL_RC_ACT"] = action
    failed, _ = verdicts(bench, mavlink={"failsafe": failsafe})
    assert list(failed) == ([] if passes else ["COM_OBL_RC_ACT", "PX4 parameters"])


@pytest.mark.parametrize(("factor", "warned"), [(1.0, ["MC_ROLLRATE_P"]), (4 / 3, [])])
def test_a_wide_geometry_in_px4_needs_more_roll_gain(bench, factor, warned):
    parameters = bench.autopilot.parameters
    for rotor, (x, y) in enumerate([(1, 1), (-1, -1), (1, -1), (-1, 1)]):
        parameters |= {f"CA_ROTOR{rotor}_PX": 0.075 * x, f"CA_ROTOR{rotor}_PY": 0.1 * y}
    parameters["MC_ROLLRATE_P"] *= factor
    failures, warnings = verdicts(bench)
    assert (failures, list(warnings)) == ({}, warned)


def test_a_link_too_slow_for_px4s_time_sync_gets_a_warning(bench):
    autopilot, answer = bench.autopilot, bench.autopilot.answer
    held = []
    write = autopilot.write
    autopilot.write = lambda data: held.append((bench.seconds + 0.012, data))

    def answer_late(tick):
        answer(tick)
        while held and held[0][0] <= bench.seconds:
            write(held.pop(0)[1])

    autopilot.answer = answer_late
    failed, warned = verdicts(bench)
    assert (failed, list(warned)) == ({}, ["time sync"])
    assert "cannot converge" in warned["time sync"]

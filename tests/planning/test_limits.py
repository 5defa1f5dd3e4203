"""Plans on every airframe, the words of a refusal, and what `plan` tells beside the path."""

import json
import re
import warnings

import numpy as np
import pytest

from flightstack import RefusedError, build_mission, load_rig, plan
from flightstack.cli.main import main
from flightstack.config.airframe import shipped_airframes
from flightstack.reference.samples import whole

FLIP = {"do": "flip", "direction": "back"}
TAKEOFF = {"do": "takeoff", "height": 1.5}
AEROBATICS = [
    FLIP,
    {"do": "power_loop", "radius": 0.8},
    {"do": "figure_eight", "radius": 2.5, "speed": 5.0},
    {"do": "excite", "duration": 8},
]


@pytest.mark.parametrize("step", AEROBATICS, ids=lambda step: step["do"])
@pytest.mark.parametrize("name", shipped_airframes())
def test_every_shipped_airframe_gets_a_plan_that_its_rotors_can_follow(legs_of, name, step):
    airframe = load_rig(overrides={"airframe": name}).airframe
    forces = whole(legs_of(step, overrides={"airframe": name})[0].segment).motor_forces
    lowest, highest = airframe.planned_force_range
    assert lowest * 0.998 < forces.min() and forces.max() < highest * 1.002
    speeds = np.sqrt(forces / airframe.motor_force_max)
    commands = speeds[:-1] + np.diff(speeds, axis=0) / (1 - np.exp(-0.01 / airframe.motor_lag))
    assert commands.min() >= 0.0 and commands.max() <= 1.0


def test_the_stated_air_is_in_the_forces(legs_of):
    overrides = {"airframe": "racer", "arena.size": [200, 8, 4]}
    leg = legs_of({"do": "goto", "position": [90, 0, 1.5], "speed": 10}, overrides=overrides)[0]
    cruise, airframe = (
        whole(leg.segment)[leg.segment.length // 2],
        load_rig(None, overrides).airframe,
    )
    airspeed, air = cruise.velocity @ cruise.rotation, airframe.aerodynamics
    rotor_speed = np.sqrt(cruise.motor_forces.sum() / airframe.weight)
    force = -(rotor_speed * np.array(airframe.drag) + 10 * np.array(air.frame_drag)) * airspeed
    force[2] += cruise.motor_forces.sum() + air.translational_lift * airspeed[0] ** 2
    assert cruise.rotation @ force == pytest.approx([0, 0, airframe.weight], abs=0.03)
    pitch_torque = (airframe.allocation @ cruise.motor_forces)[1]
    assert pitch_torque == pytest.approx(rotor_speed * air.flapping[1] * airspeed[0], rel=0.01)


def test_each_axis_has_its_own_rate_limit(legs_of):
    overrides = {"airframe.planner.body_rate_max": [18, 11, 1.5]}
    steps = FLIP, FLIP | {"direction": "left"}, {"do": "turn", "angle_deg": 360}
    peaks = [
        abs(whole(leg.segment).body_rates).max() for leg in legs_of(*steps, overrides=overrides)
    ]
    assert peaks[0] <= 11.01 and 15 < peaks[1] <= 18.01 and peaks[2] <= 1.5


def test_a_flips_rate_is_its_peak(legs_of):
    assert abs(whole(legs_of(FLIP | {"rate": 7})[0].segment).body_rates).max() <= 7.01


def test_a_large_vehicle_is_kept_off_the_wall(legs_of):
    with pytest.raises(RefusedError, match=r"x = 3.70 m, and the arena allows 3.52 m"):
        legs_of({"do": "goto", "position": [3.7, 0, 1.5]}, overrides={"airframe": "x500"})


def test_the_room_that_a_refusal_asks_for_is_enough(legs_of):
    loop = {"do": "power_loop", "radius": 1.2}
    with pytest.raises(RefusedError, match=r"ceiling.*more room") as caught:
        legs_of(loop, overrides={"arena.size": [20, 8, 3]})
    needed = float(re.search(r"needs ([\d.]+) m more room", str(caught.value))[1])
    assert 0.8 < needed < 1.3 and legs_of(loop, overrides={"arena.size": [20, 8, 3 + needed]})


def test_the_change_that_a_refusal_suggests_fits(legs_of):
    circle = {"do": "circle", "radius": 0.5, "speed": 9, "laps": 8}
    with pytest.raises(RefusedError, match=r"N from a motor.*motor_share_max") as caught:
        legs_of(circle)
    speed = float(re.search(r"would fit with speed = ([\d.]*\d)", str(caught.value))[1])
    assert speed > 3 and legs_of(circle | {"speed": speed})


WALL = {"obstacle": [{"center": [1, 0, 2], "size": [0.2, 8, 4]}]}


@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        (
            {"do": "keyframes", "frames": [{"time": 0.3, "position": [3, 0, 2]}]},
            {},
            "frame 1.*motors",
        ),
        ({"do": "waypoints", "points": [[1, 0, 1], [9, 0, 1]]}, {}, "point 2: it reaches x = 9"),
        ({"do": "goto", "position": [2, 0, 1], "label": "dash"}, WALL, r"\(dash\): obstacle 1 is"),
        ({"do": "repeat", "times": 9000, "steps": [FLIP]}, {}, r"step 2.1 \(flip#\d+\).*4 hours"),
        ({"do": "repeat", "times": 99, "stop": False, "steps": [FLIP]}, {}, "at most 60 s between"),
        ({"do": "repeat", "times": 2000, "stop": False, "steps": [FLIP]}, {}, "limit is 1,000"),
    ],
)
def test_a_refusal_names_the_place_and_the_limit(legs_of, step, keys, message):
    with pytest.raises(RefusedError, match=message):
        legs_of(step, **keys)


def test_the_battery_is_estimated_and_an_hour_is_too_long():
    minute, hour = (
        plan(build_mission({"step": [TAKEOFF, {"do": "hover", "duration": seconds}]}))
        for seconds in (60, 3600)
    )
    # 0.515 N a rotor of 25.4 mm radius is 5.2 W ideally: 44 W, or 3.9 A of 0.65 Ah.
    assert minute.steps[1].battery == pytest.approx(0.1, rel=0.02) and not minute.warnings
    assert "battery will not last" in hour.warnings[0] and "can be flown" not in str(hour)


def test_the_command_gives_its_figures_and_draws_any_name(tmp_path, capsys):
    flip = '{do = "flip", direction = "back", label = "翻"}'
    text = f'name = "翻转 🚁 $Zoë$"\nstep = [{{do = "takeoff", height = 1.5}}, {flip}]'
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert main(["plan", str(tmp_path / "m.toml"), "--out", str(tmp_path), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert [step["name"] for step in figures["steps"]] == ["takeoff", "翻", "land"]
    assert 0.0 < figures["lost_link_seconds"] < 2.0 and 0.0 < figures["battery"] < 0.05


def test_a_notebook_shows_the_summary_and_the_picture():
    planned = plan(build_mission({"name": "<b>", "step": [TAKEOFF]}))
    page = planned._repr_html_()
    assert len(repr(planned)) < 80
    assert "&lt;b&gt; can be flown" in page and "data:image/png;base64,iVBOR" in page


def test_a_pack_that_sags_below_what_a_race_needs_is_warned_of():
    assert not plan("race").warnings
    (warning,) = plan("race", load_rig(overrides={"airframe.battery.resistance": 0.09})).warnings
    assert re.search(r"may sag to .* in race.*motor_share_max", warning)


def test_an_amplitude_beyond_the_rotors_is_lowered_with_a_warning(legs_of):
    step = {"do": "excite", "duration": 8, "amplitude": 1.5}
    assert not legs_of(step)[0].notes
    (leg,) = legs_of(step, overrides={"airframe.motor_lag": 0.06})
    assert "amplitude is lowered to 1." in leg.notes[0]


def test_waypoints_name_the_key_that_changed_their_path(legs_of):
    zigzag = {"do": "waypoints", "points": [[3, 0, 1.5], [3, 3, 1.5], [-3, 3, 1.5]]}
    assert "state deviation" in legs_of(zigzag)[0].notes[0]
    assert not legs_of(zigzag | {"deviation": 0.15})[0].notes
    assert not legs_of(zigzag | {"points": [[1, 0, 1.5], [2, 0.2, 1.5]]})[0].notes


def test_a_path_too_long_for_the_solver_still_goes_round_a_sphere(legs_of):
    step = {"do": "waypoints", "points": [[3, 0, 1.5], [3, 2, 1.5]], "speed": 0.07}
    (leg,) = legs_of(step, obstacle=[{"center": [1.5, 0.05, 1.5], "radius": 0.3}])
    position = whole(leg.segment).position
    assert len(position) > 6100 and position[-1] == pytest.approx([3, 2, 1.5], abs=0.01)
    assert 0.6 < np.linalg.norm(position - [1.5, 0.05, 1.5], axis=1).min() < 0.8


def test_a_barrel_roll_may_stay_in_its_plane(legs_of):
    motion = whole(legs_of({"do": "barrel_roll", "length": 0})[0].segment)
    assert np.abs(motion.position[:, 0]).max() < 0.01 and motion.rotation[:, 2, 2].min() < -0.99

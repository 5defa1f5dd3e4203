import math
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flightstack import Airframe, InputError, load_airframe, load_mission, load_rig
from flightstack.config.rig import build_rig, parse_override
from flightstack.planning.mission import build_mission, shipped_missions

MISSION = 'name = "über"\n\n[[step]]\ndo = "takeoff"\nheight = 1.5\n'
AIRFRAME = 'name = "über"\nmass = 0.25\n\n[rate_loop]\ngain = [20, 20, 10]\n'
RIG = 'vehicle = "sim"\n\n[arena]\nsize = [6, 6, 3]\n\n[sim]\nmass_scale = 1.1 # über\n'
READERS = [(load_mission, MISSION), (load_airframe, AIRFRAME), (load_rig, RIG)]


def read(reader, folder, contents):
    path = folder / "file.toml"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return reader(path)


@pytest.mark.parametrize(("reader", "text"), READERS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_read_the_same_however_they_are_saved(tmp_path, reader, text, line_end, encoding):
    saved = text.replace("\n", line_end).encode(encoding)
    assert read(reader, tmp_path, saved) == read(reader, tmp_path, text)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (load_mission, MISSION.replace("height", "heigth"), r"step\[1\].heigth: .*'height'"),
        (load_mission, MISSION.replace("takeoff", "takeof"), r"step\[1\]: .*'takeoff'"),
        (load_mission, MISSION.replace("1.5", "nan"), r"step\[1\].height: must be a finite"),
        (load_mission, MISSION.replace("1.5", "-1"), r"step\[1\].height: must be greater"),
        (load_mission, MISSION.replace("1.5", '"1.5"'), r"step\[1\].height: must be a .*number"),
        (load_mission, MISSION.replace("1.5", "true"), r"step\[1\].height: must be a .*number"),
        (load_mission, MISSION.replace("1.5", "1,5"), "not valid TOML.*line 5"),
        (load_mission, MISSION.replace("[[step]]", "[[steps]]"), "steps: .*'step'"),
        (load_mission, MISSION.replace('"takeoff"', "“takeoff”"), "straight quotes"),
        (load_mission, MISSION + '[[step]]\ndo = "flip"\ndirection = "bak"', "direction.*'back'"),
        (
            load_mission,
            MISSION + '[[step]]\ndo = "hover"\nduration = 1e9',
            "duration: must be less",
        ),
        (load_mission, '[[step]]\ndo = "land"', "step 1 must be takeoff"),
        (load_mission, "version = 2\n" + MISSION, "version"),
        (load_mission, "", "step: is required"),
        (load_mission, MISSION.encode("cp1252"), "line 1: is not UTF-8"),
        (load_airframe, "inertia = [1e-4, 1e-4, 3e-4]", "inertia: no body has this inertia"),
        (load_airframe, "inertia = [1e-4, 1e-4]", "inertia: must be three numbers"),
        (load_airframe, "", "has no keys"),
        (load_airframe, "mass = 2.0", "of full thrust to hover"),
        (load_airframe, "[mpc]\npositon = 1", "mpc.positon: .*'position'"),
        (load_rig, "[sim]\nmass_scale = 1.1", "vehicle: is required"),
        (load_rig, 'vehicle = "mavlnk"', "vehicle: .*'mavlink'"),
        (load_rig, RIG.replace("mass_scale", "mas_scale"), "sim.mas_scale: .*'mass_scale'"),
        (load_rig, RIG.replace("[arena]", "[areena]"), "areena: .*'arena'"),
        (load_rig, RIG.replace("[6,", "[-6,"), r"arena.size\[1\]: must be greater"),
        (load_rig, "a = " + "[" * 5000 + "]" * 5000, "nested deeper"),
        (load_rig, "a" + ".a" * 100_000 + " = 1", "nested deeper"),
        (load_rig, "#" * 1_000_001, "larger than the limit of 1 MB"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else None,
)
def test_a_bad_file_is_refused_with_file_key_and_cause(tmp_path, reader, text, message):
    with pytest.raises(InputError, match=rf"file\.toml: .*{message}"):
        read(reader, tmp_path, text)


@pytest.mark.parametrize(("reader", "text"), READERS)
@settings(max_examples=150)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, reader, text, data):
    begin = data.draw(st.integers(0, len(text)))
    end = data.draw(st.integers(begin, min(begin + 8, len(text))))
    scraps = st.sampled_from([b"nan", b"-inf", b"[]", b"{}", b"1e999", b"9" * 400, b"1979-05-27"])
    damaged = (
        text.encode()[:begin] + data.draw(st.binary(max_size=6) | scraps) + text.encode()[end:]
    )
    try:
        result = read(reader, tmp_path_factory.getbasetemp(), damaged)
    except InputError as error:
        assert "file.toml" in str(error)
    else:
        assert "NaN" not in result.model_dump_json()


def test_an_airframe_is_found_beside_its_rig(tmp_path):
    (tmp_path / "heavy.toml").write_text("mass = 0.3")
    rig = read(load_rig, tmp_path, 'vehicle = "sim"\nairframe = "heavy.toml"')
    assert rig.airframe.mass == 0.3


@pytest.mark.parametrize(
    ("assignment", "value"),
    [("a=1.5", 1.5), ("a = [1, 2]", [1, 2]), ("a=1,0,0", [1, 0, 0]), ("a=geometric", "geometric")],
)
def test_override_values_are_toml_or_plain_text(assignment, value):
    assert parse_override(assignment) == ("a", value)


def test_a_bad_override_is_blamed_on_the_flag():
    with pytest.raises(InputError, match=r"--set: sim\.mas_scale: .*'mass_scale'"):
        load_rig(overrides={"sim.mas_scale": 1.1})


def test_simulator_keys_leave_the_controllers_model_alone():
    rig = load_rig(overrides={"sim.mass_scale": 1.2, "sim.command_delay": 0.05})
    assert (rig.airframe, rig.control) == (Airframe(), load_rig().control)


def test_what_a_log_embeds_builds_the_same_rig_and_mission():
    rig = load_rig(overrides={"sim.fault": [{"kind": "link_loss", "at": 1.0}]})
    assert build_rig(rig.resolved()) == rig
    for name, path in shipped_missions().items():
        mission = load_mission(name)
        assert build_mission(mission.resolved()) == mission
        assert tomllib.loads(path.read_text())["name"] == name


@given(st.floats(0.0, 1.0), st.floats(-0.5, 1.0), st.floats(9.0, 13.0))
def test_throttle_inverts_the_thrust_curve(throttle, curvature, voltage):
    airframe = Airframe(thrust_curve={"curvature": curvature})
    share = curvature * throttle**2 + (1.0 - curvature) * throttle
    thrust = airframe.thrust_max * share * (voltage / 11.4) ** 1.5
    assert math.isclose(airframe.throttle(thrust, voltage), throttle, abs_tol=1e-6)

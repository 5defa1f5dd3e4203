"""Files with every key of format version 1. What users have stored opens in every release."""

import tomllib
from pathlib import Path

import pytest

import flightstack

FOLDER = Path(__file__).parent / "version_1"


def assert_kept(stored, loaded):
    if isinstance(stored, dict):
        for key in stored.keys() - {"version", "airframe", "file"}:  # the last two name files
            assert_kept(stored[key], loaded[key])
    elif isinstance(stored, list):
        for pair in zip(stored, loaded, strict=True):
            assert_kept(*pair)
    else:
        assert loaded == stored


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("mission", lambda path: flightstack.load_mission(path).resolved()),
        ("rig", lambda path: flightstack.load_rig(path).resolved()),
        ("airframe", lambda path: flightstack.load_airframe(path).model_dump(mode="json")),
    ],
)
def test_every_value_is_kept(name, load):
    path = FOLDER / f"{name}.toml"
    assert_kept(tomllib.loads(path.read_text()), load(path))


def test_the_mission_can_be_planned_on_the_rig():
    planned = flightstack.plan(FOLDER / "mission.toml", FOLDER / "rig.toml")
    assert len(planned.steps) == 14

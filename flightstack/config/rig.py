"""The rig file: which vehicle flies, with which airframe, in which room."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from flightstack.config.airframe import Airframe, read_airframe
from flightstack.config.arena import Arena
from flightstack.config.control import ControlSettings
from flightstack.config.estimator import EstimatorSettings
from flightstack.config.guard import GuardSettings
from flightstack.config.mocap import MocapSettings
from flightstack.config.preflight import PreflightSettings
from flightstack.config.schema import (
    Settings,
    Table,
    suggest,
    validate,
)
from flightstack.config.text import parse_toml, read_toml
from flightstack.config.vehicles import installed_drivers, table_of
from flightstack.errors import InputError


class Rig(Settings):
    version: Literal[1] = 1  # of the file format
    vehicle: str = "sim"
    airframe: Airframe = Airframe()
    arena: Arena = Arena()
    control: ControlSettings = ControlSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    guard: GuardSettings = GuardSettings()
    mocap: MocapSettings = MocapSettings()
    preflight: PreflightSettings = PreflightSettings()
    # [sim], [mavlink] and third parties' tables, each of the class that its driver names.
    vehicle_tables: dict[str, SerializeAsAny[Settings]] = Field(default={}, exclude=True)

    @field_validator("vehicle")
    @classmethod
    def _be_installed(cls, vehicle: str) -> str:
        if vehicle not in installed_drivers():
            raise ValueError(f"unknown value '{vehicle}'; {suggest(vehicle, installed_drivers())}")
        return vehicle

    @model_validator(mode="after")
    def _leave_room(self) -> "Rig":
        if 2.0 * self.arena.margin >= min(self.arena.size):
            raise ValueError("arena.margin leaves no room inside arena.size")
        return self

    @property
    def airframe_is_default(self) -> bool:
        """Whether nobody has chosen an airframe, or at least stated its mass."""
        return "mass" not in self.airframe.model_fields_set

    @property
    def arena_is_default(self) -> bool:
        """Whether nobody has stated the room's size."""
        return "size" not in self.arena.model_fields_set

    def table(self, kind: type[Table]) -> Table:
        """A vehicle's own table; its defaults if the rig has none."""
        found = (each for each in self.vehicle_tables.values() if isinstance(each, kind))
        return next(found, None) or validate(kind, {})

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, as plain data that `build_rig` takes back."""
        tables = {
            name: table.model_dump(mode="json", by_alias=True)
            for name, table in self.vehicle_tables.items()
        }
        return self.model_dump(mode="json") | tables


def load_rig(path: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Rig:
    """Read a rig file, or take the simulated default. `overrides` maps dotted keys to values."""
    data: dict[str, Any] = {}
    if path is not None:
        data = read_toml(Path(path))
        if "vehicle" not in data:  # the choice between simulator and hardware is never a default
            hint = "".join(f"; found '{key}'" for key in data if "'vehicle'" in _nearest_key(key))
            raise InputError(f'is required: "sim" or "mavlink"{hint}', path, "vehicle")
        _include_airframes(data, Path(path).parent)
    for key, value in (overrides or {}).items():
        _override(data, key, value)
        _include_airframes(data, Path())
    try:
        return build_rig(data, path)
    except InputError as error:
        at_fault = (error.key or "").partition("[")[0] + "."
        if any(
            at_fault.startswith(f"{key}.") or key.startswith(at_fault) for key in overrides or {}
        ):
            raise InputError(error.cause, "--set", error.key) from None
        raise


def build_rig(data: Mapping[str, Any], file: str | Path | None = None) -> Rig:
    """A rig from plain data, with its airframe given as a table."""
    drivers = installed_drivers()
    for key in data:
        if key not in _top_level_keys():
            raise InputError(f"unknown key; {_nearest_key(key)}", file, key)
    rig = validate(Rig, {key: value for key, value in data.items() if key not in drivers}, file)
    tables = {
        name: validate(table_of(name), data.get(name, {}), file, name)
        for name in drivers
        if name in data or name == rig.vehicle
    }
    return rig.model_copy(update={"vehicle_tables": tables})


def parse_override(assignment: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, but plain text needs no quotes."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError("must be KEY=VALUE, such as sim.mass_scale=1.1", "--set", assignment)
    for candidate in (text, f"[{text}]") if "," in text else (text,):
        try:
            return key, parse_toml(f"value = {candidate}", "--set")["value"]
        except InputError:
            continue
    return key, text


def _top_level_keys() -> set[str]:
    return {*Rig.model_fields, *installed_drivers()} - {"vehicle_tables"}


def _nearest_key(key: str) -> str:
    return suggest(key, _top_level_keys())


def _include_airframes(data: dict[str, Any], folder: Path) -> None:
    """Replace each `airframe = "name or file"`, at the top or in a vehicle's table, by its keys."""
    for table in (data, *(data.get(name) for name in installed_drivers())):
        if isinstance(table, dict) and isinstance(table.get("airframe"), str):
            table["airframe"] = read_airframe(table["airframe"], folder)


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for part in parents:
        data = data.setdefault(part, {})
        if not isinstance(data, dict):
            raise InputError(f"'{part}' is not a table", "--set", key)
    data[last] = value

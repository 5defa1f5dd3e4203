"""Reads PX4's parameters, and judges them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain

from flightstack.config.rig import Rig
from flightstack.vehicle import Check

from ..connections import Connections, Serve
from .firmware import NEWEST, OLDEST, Version, version_name
from .parameters import Parameter, required_parameters

SUMMARY = "PX4 parameters"

_BATCH = 12  # requests at a time, which fit PX4's transmit buffer with their answers
_PATIENCE = 0.1  # s, for a batch
_BATCHES = 20
_ROTOR_POSITIONS = [[f"CA_ROTOR{rotor}_P{axis}" for rotor in range(4)] for axis in "YX"]
_LOAD_FILE = (
    "run `flightstack params --rig FILE > px4.params`, load that in QGroundControl and reboot"
)


def parameter_checks(
    connections: Connections, rig: Rig, version: Version | None, serve: Serve
) -> list[Check]:
    """A failure or a warning for each that differs, and then the verdict on all."""
    names = [each.name for each in required_parameters(rig) if each.exists_in(version or NEWEST)]
    values = _read(connections, [*names, "RC_MAP_KILL_SW", *chain(*_ROTOR_POSITIONS)], serve)
    if (loss_time := values.get("COM_OF_LOSS_T")) is not None:
        connections.offboard_state.loss_time = loss_time
    required = required_parameters(rig, _mixer_shares(values))
    checks = list(_differences(required, values))
    if rig.preflight.waives(SUMMARY):
        checks = [replace(each, passed=True, waived=not each.passed) for each in checks]
    missing = [
        each.name
        for each in required
        if each.name not in values and each.exists_in(version or OLDEST) and not each.is_advice
    ]
    wrong = [each for each in checks if not (each.passed or rig.preflight.waives(each.name))]
    if missing := [name for name in missing if not rig.preflight.waives(name)]:
        listed = ", ".join(missing[:4]) + (" and more" if len(missing) > 4 else "")
        remedy = (
            f"check the link, and that the firmware is PX4 {version_name(OLDEST)} to "
            f"{version_name(NEWEST)} for a multicopter"
        )
        return [*checks, Check(SUMMARY, False, f"no answer for {listed}", remedy)]
    if wrong:
        return [*checks, Check(SUMMARY, False, f"{len(wrong)} of {len(names)} differ", _LOAD_FILE)]
    others = f"the other {len(names) - len(checks)}" if checks else f"all {len(names)}"
    return [*checks, Check(SUMMARY, True, f"{others} are as needed")]


def _differences(required: Iterable[Parameter], values: Mapping[str, float]) -> Iterator[Check]:
    for each in required:
        if (value := values.get(each.name)) is not None and not each.allows(value):
            flies = each.tolerates is not None and each.tolerates(value)
            finding = f"is {value:.4g}; it {each.reason}"
            yield Check(each.name, flies, finding, each.remedy(value), warning=flies)


def _mixer_shares(values: Mapping[str, float]) -> tuple[float, float]:
    """Of the roll and pitch torque that PX4 would give if its geometry were a square.

    It scales both axes alike, to suit the one with the shorter lever.
    """
    roll, pitch = (sum(abs(values.get(name, 0.0)) for name in axis) for axis in _ROTOR_POSITIONS)
    if not (all(name in values for name in chain(*_ROTOR_POSITIONS)) and roll * pitch > 0):
        return 1.0, 1.0
    return min(pitch / roll, 1.0), min(roll / pitch, 1.0)


def _read(connections: Connections, waiting: list[str], serve: Serve) -> dict[str, float]:
    values = connections.telemetry.parameters
    values.clear()
    for _ in range(_BATCHES):
        if not (batch := waiting[:_BATCH]):
            break
        for name in batch:
            connections.link.ask_parameter(name)
        serve(_PATIENCE, partial(set(batch).issubset, values))
        waiting = [name for name in waiting[len(batch) :] + batch if name not in values]
    return values

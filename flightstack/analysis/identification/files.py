"""Writes what was identified as an airframe file, a rig file and a picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from flightstack.analysis.identification.result import Identification
from flightstack.analysis.output import writing
from flightstack.analysis.plots import style
from flightstack.analysis.plots.panels import Panel, TimeAxis, Trace, stack
from flightstack.errors import InputError
from flightstack.formatting import printable

_SHOWN = 2.5  # s, in the picture


def write_files(found: Identification, folder: Path, *, overwrite: bool = False) -> dict[str, Path]:
    """Returns the paths of `airframe`, `rig` and `picture`."""
    delay = found.estimates["command_delay"].best
    rig = {
        "vehicle": "sim",
        "airframe": "airframe.toml",
        **({"arena": found.arena} if found.arena else {}),
        "control": {"delay": delay},
        "sim": {"command_delay": round(delay, 3)},  # it moves in steps of 1 ms
    }
    source = printable(found.log.name)
    table = "".join(f"# {line}".rstrip() + "\n" for line in found.text().splitlines())
    texts = {
        "airframe": f"# Fitted to {source}.\n#\n{table}\n{_toml(found.airframe.model_dump())}",
        "rig": f"# The simulator as the vehicle of {source}.\n{_toml(rig)}",
    }
    paths = {name: folder / f"{name}.toml" for name in texts}
    with writing(folder):
        for name, path in paths.items():
            # People tune these files by hand, so one that differs is not ours to replace.
            if not overwrite and path.exists() and path.read_bytes() != texts[name].encode():
                raise InputError("exists and differs; use --overwrite or another --out", path)
        folder.mkdir(parents=True, exist_ok=True)
        for name, path in paths.items():
            path.write_bytes(texts[name].encode())
        paths["picture"] = folder / "fit.png"
        _draw(found, paths["picture"])
    return paths


def _toml(table: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_rounded(table))


def _rounded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _rounded(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    if isinstance(value, float):
        return round(float(f"{value:.5g}"), 9)
    return printable(value) if isinstance(value, str) else value


def _draw(found: Identification, path: Path) -> None:
    """The stretch in which the thrust changes most."""
    time, thrust = found.fits["thrust"].time, found.fits["thrust"].modelled
    change = np.append(0.0, np.cumsum(np.abs(np.diff(thrust, append=thrust[-1]))))
    start = time[np.argmax(change[np.searchsorted(time, time + _SHOWN)] - change[:-1])]
    panels = [
        Panel(
            "specific force,\nz (m/s²)" if name == "thrust" else f"{name} rate (rad/s)",
            [
                Trace(each.time, each.measured, "measured", style.SKY, "dots"),
                Trace(each.time, each.before, "before the fit", style.ORANGE, "dashed"),
                Trace(each.time, each.modelled, "fitted", style.INK),
            ],
        )
        for name, each in found.fits.items()
    ]
    with style.styled():
        if figure := stack(panels, TimeAxis(start, min(start + _SHOWN, time[-1]))):
            figure.savefig(path, dpi=130)

"""From a file's columns to a checked trajectory in SI units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flightstack.arrays import Array
from flightstack.config.text import read_text
from flightstack.errors import InputError
from flightstack.planning.trajectory_file import pieces
from flightstack.planning.trajectory_file.cells import (
    MAX_TITLE_LINES,
    Header,
    find_header,
    place,
    read_numbers,
)
from flightstack.planning.trajectory_file.columns import (
    ATTITUDE,
    POSITION,
    TUM,
    VELOCITY,
    Layout,
    TableFormat,
    is_euroc,
    is_known,
    layout_of,
)

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_SECONDS = 4 * 3600.0
_TIME_MAX = 1e11  # s, which leaves room for Unix time
_VALUE_MAX = 1e6
_HOLE = 1.0  # s. A hole is longer than this, and than ten of the file's usual steps
_NO_HEADER = (
    "has no header above its numbers; it needs one such as t,x,y,z, or the step needs a key such "
    'as columns = ["t", "x", "y", "z", "qx", "qy", "qz", "qw"]'
)


class TrajectoryFormat(TableFormat):
    """The keys of a step that say what to take from its file."""

    # None uses them, but not from a file that version 1 read, because that ignored them.
    use_attitude: bool | None = None
    use_velocity: bool | None = None
    gap_max: Annotated[float, Field(gt=0.0, le=MAX_SECONDS)] | None = None  # s between two rows


@dataclass(frozen=True, slots=True)
class TrajectoryTable:
    time: Array  # s, strictly increasing, from any origin; at least two rows
    position: Array  # m, world; rows × 3
    yaw: Array | None = None  # rad
    velocity: Array | None = None  # m/s, world
    quaternion: Array | None = None  # w, x, y, z, body to world, without changes of sign
    notes: tuple[str, ...] = ()  # what was left out or assumed


def read_trajectory(path: str | Path, keys: TrajectoryFormat | None = None) -> TrajectoryTable:
    path, keys = Path(path), keys or TrajectoryFormat()
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + MAX_TITLE_LINES:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows", path)
    reading = _Reading(path, keys)
    header = find_header(text, path, lambda cell: is_known(cell, keys))
    layout = reading.layout(header)
    wanted = {name: layout.columns[name].index for name in reading.wanted(header, layout)}
    columns, lines = read_numbers(text, header, wanted, path)
    if "duration" in columns and lines:
        return reading.pieces(columns, lines)
    if len(lines) < 2:
        raise InputError(f"needs at least two rows under its header, not {len(lines)}", path)
    return reading.table(columns, lines, layout, header)


def _listed(headings: Sequence[str]) -> str:
    """With a numbered run, such as a covariance's 36 columns, given by its ends."""
    runs = [list(run) for _, run in groupby(headings, lambda each: each.rstrip("0123456789"))]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 4 else ", ".join(run) for run in runs)


class _Reading:
    """Owns one file's name, the step's keys for it, and the notes on it so far."""

    def __init__(self, path: Path, keys: TrajectoryFormat) -> None:
        self._path, self._keys, self._notes = path, keys, list[str]()

    def layout(self, header: Header) -> Layout:
        headings, where = header.headings, f"line {header.line}"
        if not header.written and not isinstance(self._keys.columns, tuple):
            if len(headings) == len(TUM) and header.delimiter in " \t":
                headings = list(TUM)
                self._notes.append(f"it has no header, and is read as TUM's {' '.join(TUM)}")
            elif len(headings) == len(pieces.HEADINGS):
                headings = list(pieces.HEADINGS)
                self._notes.append("it has no header, and is read as Crazyswarm's pieces")
            else:
                raise InputError(_NO_HEADER, self._path)
        try:
            layout = layout_of(headings, self._keys)
        except ValueError as error:
            raise InputError(str(error), self._path, where if header.written else None) from None
        return replace(layout, version_1=layout.version_1 and header.written)

    def wanted(self, header: Header, layout: Layout) -> list[str]:
        """The quantities to read. Notes say what is left out."""
        unused, ignored = list[str](), list(layout.ignored)
        for key, group in (("use_attitude", ATTITUDE), ("use_velocity", VELOCITY)):
            present = [name for name in group if name in layout.columns]
            whole, asked = len(present) == len(group), getattr(self._keys, key)
            if not whole and (
                asked or (asked is None and group is ATTITUDE and present and not layout.version_1)
            ):
                missing = next(name for name in group if name not in present)
                raise InputError(
                    f"the column '{missing}' is required, unless {key} = false", self._path
                )
            if whole and (asked or (asked is None and not layout.version_1)):
                continue
            unused += present
            headings = [header.headings[layout.columns[name].index] or name for name in present]
            if whole and asked is None:
                self._notes.append(
                    f"{', '.join(headings)} are ignored, as in version 1; {key} = true follows them"
                )
            else:
                ignored += headings
        if ignored:
            self._notes.append(f"ignored columns: {_listed(ignored)}")
        return [name for name in layout.columns if name not in unused]

    def pieces(self, columns: dict[str, Array], lines: Sequence[int]) -> TrajectoryTable:
        for name, column in columns.items():
            self._require_within(column, _VALUE_MAX * 1e6, lines, name)
        if self._keys.time_unit not in (None, "s"):
            raise InputError(
                "polynomial pieces are in seconds; use slow, not time_unit", self._path
            )
        self._require_short(float(np.abs(columns["duration"]).sum()))
        time, values = pieces.sample_pieces(columns, lines, self._path)
        length = {"cm": 1e-2, "mm": 1e-3}.get(self._keys.length_unit or "", 1.0)
        position = np.column_stack([values[axis] for axis in POSITION]) * length
        if not np.abs(np.column_stack(list(values.values()))).max() <= _VALUE_MAX:
            raise InputError(f"its polynomials go beyond the limit of ±{_VALUE_MAX:g}", self._path)
        yaw = values.get("yaw")
        yaw = np.radians(yaw) if yaw is not None and self._keys.angle_unit == "deg" else yaw
        return TrajectoryTable(time, position, yaw, notes=tuple(self._notes))

    def table(
        self, columns: dict[str, Array], lines: Sequence[int], layout: Layout, header: Header
    ) -> TrajectoryTable:
        units = {name: layout.columns[name].unit for name in columns}
        # EuRoC does not always name its nanoseconds, and Unix time in them is unmistakable.
        if units["t"] is None and np.ptp(columns["t"]) > MAX_SECONDS:
            if is_euroc(header.headings):
                units["t"] = 1e-9
            elif 1e17 < columns["t"][0] < 1e19:
                units["t"] = 1e-9
                self._notes.append("its time is read as Unix time in nanoseconds")
        for name, unit in units.items():
            if unit is not None and math.isnan(unit):
                raise InputError(f"the column '{name}' must be in m/s", self._path)
            columns[name] = columns[name] * (unit or 1.0)
            self._require_within(
                columns[name], _TIME_MAX if name == "t" else _VALUE_MAX, lines, name
            )
        if "yaw" in columns and units["yaw"] is None:
            self._require_radians(columns["yaw"], lines)

        def stacked(names: Sequence[str]) -> Array:
            return np.column_stack([columns[name] for name in names])

        kept = self._increasing(columns["t"], stacked(POSITION), lines)
        columns = {name: values[kept] for name, values in columns.items()}
        lines = np.asarray(lines)[kept].tolist()
        time, position = columns["t"], stacked(POSITION)
        self._require_short(time[-1] - time[0])
        self._require_no_hole(time, lines)
        velocity = self._velocity(time, position, stacked(VELOCITY)) if "vx" in columns else None
        attitude = self._attitude(stacked(ATTITUDE), lines, header) if "qw" in columns else None
        yaw = columns.get("yaw")
        return TrajectoryTable(time, position, yaw, velocity, attitude, tuple(self._notes))

    def _require_within(self, values: Array, limit: float, lines: Sequence[int], name: str) -> None:
        if len(faults := np.flatnonzero(np.abs(values) > limit)):
            hint = 'for other units give the step a key such as time_unit = "ns"'
            hint = hint if name == "t" else "units are SI"
            cause = f"{values[faults[0]]:g} is beyond the limit of ±{limit:g}; {hint}"
            raise InputError(cause, self._path, place(lines[faults[0]], name))

    def _require_short(self, seconds: float) -> None:
        if seconds > MAX_SECONDS:
            cause = f"lasts {seconds:g} s, beyond the limit of {MAX_SECONDS / 3600:g} hours"
            raise InputError(f"{cause}; if t is not in seconds, give time_unit", self._path)

    def _require_radians(self, yaw: Array, lines: Sequence[int]) -> None:
        # Radians may wrap or wind up, but neither start nor step beyond a turn.
        if len(faults := np.flatnonzero(np.abs(np.diff(yaw, prepend=0.0)) > math.tau + 0.1)):
            cause = (
                f"{yaw[faults[0]]:g} looks like degrees; "
                "name the column 'yaw_deg' if so, and 'yaw (rad)' if not"
            )
            raise InputError(cause, self._path, place(lines[faults[0]], "yaw"))

    def _increasing(self, time: Array, position: Array, lines: Sequence[int]) -> NDArray[np.bool_]:
        """The rows to keep: the first with each time stamp."""
        steps = np.diff(time)
        if len(faults := np.flatnonzero(steps < 0.0)):
            before, after = time[faults[0] : faults[0] + 2].tolist()
            cause = f"time runs backwards, from {before} to {after}"
            raise InputError(cause, self._path, place(lines[faults[0] + 1], "t"))
        repeated = np.flatnonzero(steps == 0.0) + 1
        moved = (position[repeated] != position[repeated - 1]).any(axis=1)
        if moved.sum() > max(1, 0.2 * len(time)) or len(repeated) == len(steps):
            cause = f"time stands still in {len(repeated)} rows; save t with more digits"
            raise InputError(cause, self._path, place(lines[repeated[0]], "t"))
        if len(repeated):
            others = f" and {len(repeated) - 1} more" if len(repeated) > 1 else ""
            self._notes.append(f"dropped line {lines[repeated[0]]}{others}: a repeated time stamp")
        return np.append(True, steps > 0.0)

    def _require_no_hole(self, time: Array, lines: Sequence[int]) -> None:
        steps = np.diff(time)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        longest = int(steps.argmax())
        hole, line = steps[longest], lines[longest + 1]

        def described(count: int) -> str:
            return f"a hole of {hole:.3g} s" + (f" (the longest of {count})" if count > 1 else "")

        if count := int((steps > (self._keys.gap_max or max(_HOLE, 10.0 * usual))).sum()):
            cause = (
                f"follows {described(count)}, where rows are {usual:.3g} s apart; fill it, or "
                f"give the step gap_max = {math.floor(hole) + 1} to fly a curve across it"
            )
            raise InputError(cause, self._path, place(line, "t"))
        if count := int((steps > max(0.2 * _HOLE, 10.0 * usual)).sum()):
            self._notes.append(f"bridged {described(count)} before line {line}")

    def _velocity(self, time: Array, position: Array, velocity: Array) -> Array | None:
        """Unless it is not the positions' own: in body axes, say, or left at zero."""
        steps = np.diff(time)[:, None]
        travelled = np.cumsum(0.5 * (velocity[:-1] + velocity[1:]) * steps, axis=0)
        drift = np.vstack([np.zeros(3), position[1:] - position[0] - travelled])
        # Over a quarter of a second or more, so that noise in the positions does not count.
        stride = max(1, min(round(0.25 / float(np.median(steps))), len(steps)))
        error, moved = (
            np.linalg.norm(each[stride:] - each[:-stride]) for each in (drift, position)
        )
        sparse = float(np.median(steps)) > 0.25  # then the velocities are what shapes the path
        if sparse or error <= 0.2 * moved + 0.005 * math.sqrt(len(time)):
            return velocity
        cause = "its velocities are not those of its positions in world axes"
        if self._keys.use_velocity:
            raise InputError(f"{cause}; leave use_velocity out", self._path)
        self._notes.append(f"{cause}, and are ignored")
        return None

    def _attitude(self, quaternion: Array, lines: Sequence[int], header: Header) -> Array | None:
        lengths = np.linalg.norm(quaternion, axis=1)
        if not lengths.any() and header.written and not self._keys.use_attitude:
            self._notes.append("its quaternions are all zero, and are ignored")
            return None
        if len(faults := np.flatnonzero(np.abs(lengths - 1.0) > 0.05)):
            cause = f"the quaternion has length {lengths[faults[0]]:.3g}, not 1"
            cause = cause if header.written or self._keys.columns else _NO_HEADER
            raise InputError(cause, self._path, f"line {lines[faults[0]]}")
        flips = np.where((quaternion[1:] * quaternion[:-1]).sum(axis=1) < 0.0, -1.0, 1.0)
        return quaternion * (np.append(1.0, np.cumprod(flips)) / lengths)[:, None]

"""One look for every figure, and the saving of them."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from flightstack import colours

WIDTH = 10.0  # inches, of every figure in the report

# Red, green and blue stand for x, y and z, or roll, pitch and yaw, and for nothing else.
RED, GREEN, BLUE = AXIS_COLOURS = colours.AXIS_COLOURS
ORANGE, PURPLE, SKY = "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY, SHADE, ALARM = "#222222", "#888888", "#f0f2f5", "#c1121f"
LOG_COLOURS = (INK, ORANGE, SKY, PURPLE, GREY, "#8c510a", "#5e3c99", "#c9bd1e")

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: dict[Any, Any] = {
    "font.size": 9.0,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.1,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "text.parse_math": False,  # a name with dollar signs is still a name
    "agg.path.chunksize": 2000,  # noisy lines draw many times faster in pieces
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are drawn and saved inside this, whatever the user's matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def place(
    figure: Figure, left: float, top: float, width: float, height: float, **options: Any
) -> Axes:
    """Axes at a place in inches from the top left. Automatic layout would draw everything twice."""
    across, down = figure.get_size_inches()
    box = (left / across, 1.0 - (top + height) / down, width / across, height / down)
    return figure.add_axes(box, **options)


def whole_decades(axes: Axes) -> None:
    """Round a logarithmic y axis out to powers of ten, and label at most five of them."""
    low = math.floor(math.log10(axes.dataLim.minposy) - 0.02)
    high = math.ceil(math.log10(axes.dataLim.y1) + 0.02)
    axes.set_ylim(10.0**low, 10.0**high)
    powers = range(high, low - 1, -math.ceil((high - low) / 4))
    axes.yaxis.set_major_locator(FixedLocator([10.0**power for power in powers]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _power_of_ten(value)))
    axes.yaxis.set_minor_locator(NullLocator())


def _power_of_ten(value: float) -> str:
    power = round(math.log10(value))
    return f"{value:g}" if abs(power) <= 2 else f"10{str(power).translate(_RAISED)}"

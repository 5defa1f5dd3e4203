"""Draws a comparison of controllers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from flightstack.analysis.output import writing
from flightstack.analysis.plots import style
from flightstack.campaign.comparison import Scores, compare
from flightstack.campaign.statistics import CONFIDENCE

_SHOWN = 2000  # runs


def draw_comparison(scores: Sequence[Scores], path: Path) -> None:
    """Each run against the same run of the first controller, and the differences."""
    baseline, *others = scores
    with style.styled(), writing(path):
        figure = Figure(figsize=(style.WIDTH, 4.2), layout="constrained")
        pairs, differences = figure.subplots(1, 2, width_ratios=(1.0, 1.4))
        ours = 100.0 * baseline.position_rmse[:_SHOWN]
        spread = np.random.default_rng(0).uniform(-0.2, 0.2, len(ours))
        for row, other in enumerate(others):
            colour = style.LOG_COLOURS[row % len(style.LOG_COLOURS)]
            theirs, dots = 100.0 * other.position_rmse[:_SHOWN], {"s": 12, "alpha": 0.6, "lw": 0}
            pairs.scatter(ours, theirs, color=colour, label=other.name, **dots)
            differences.scatter(theirs - ours, row + spread, color=colour, **dots)
            if (figures := compare(baseline, other)["position_rmse_difference"]) is not None:
                ends = 100.0 * np.array(figures["interval"] or [figures["mean"]] * 2)
                differences.plot(ends, [row, row], color=style.INK, lw=2.0, marker="|", ms=10)
                differences.plot(100.0 * figures["mean"], row, "o", color=style.INK)
        top = max(pairs.get_xlim()[1], pairs.get_ylim()[1])
        pairs.axline((0.0, 0.0), slope=1.0, color=style.GREY, lw=0.8)
        pairs.set(xlim=(0.0, top), ylim=(0.0, top), aspect="equal")
        pairs.set(xlabel=f"{baseline.name}: position RMSE (cm)", ylabel="position RMSE (cm)")
        pairs.set_title("Runs that both completed")
        pairs.legend()
        differences.axvline(0.0, color=style.GREY, lw=0.8)
        differences.set_yticks(range(len(others)), [other.name for other in others])
        differences.set(ylim=(len(others) - 0.5, -0.5))
        differences.set_xlabel(f"position RMSE less that of {baseline.name} (cm)")
        differences.set_title(f"Paired differences, with the mean's {CONFIDENCE:.0%} interval")
        figure.savefig(path, dpi=130)

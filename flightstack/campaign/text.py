"""A campaign's report, for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from flightstack.campaign.aggregate import OUTCOMES
from flightstack.campaign.statistics import CONFIDENCE
from flightstack.formatting import number, printable, table

_CAUSES_LISTED = 3
_WHERE = {"high": "when high", "low": "when low", "the middle": "in the middle"}


def describe(report: Mapping[str, Any]) -> str:
    runs = report["runs"]
    title = f"{printable(report['mission'])}: {runs} run{'s' * (runs != 1)}, seed {report['seed']}"
    if "controller" in report:
        title += f", flown by {printable(report['controller'])}"
    parts = [title, _outcomes(report), _faults(report.get("faults")), _errors(report["steps"])]
    return "\n\n".join(filter(None, [*parts, _facts(report), _replays(report)]))


def describe_comparisons(comparisons: Sequence[Mapping[str, Any]]) -> str:
    interval = f"{CONFIDENCE:.0%} interval"
    first = f"against {printable(comparisons[0]['baseline'])}"
    rows = [[first, "RMSE cm", interval, "better in", "completed %", interval]]
    for each in comparisons:
        rows.append(
            [
                printable(each["controller"]),
                *_difference(each["position_rmse_difference"], 2),
                f"{each['better']} of {each['pairs']}",
                *_difference(each["completed_difference"], 1),
            ]
        )
    return table(rows)


def _difference(figures: Mapping[str, Any] | None, decimals: int) -> tuple[str, str]:
    """Metres become centimetres, and shares per cent."""
    if figures is None:
        return "–", "–"
    values = [figures["mean"], *(figures["interval"] or ())]
    mean, *ends = (number(100.0 * each, decimals, signed=True) for each in values)
    return mean, " to ".join(ends) or "–"


def _faults(faults: Mapping[str, Any] | None) -> str:
    if faults is None:
        return ""
    rows = [["runs with the fault", *OUTCOMES]]
    for kind, outcomes in faults["kinds"].items():
        rows.append([kind, *(str(outcomes.get(name, 0)) for name in OUTCOMES)])
    endings = [["ending", "runs", "motors off within"]]
    for kind, count in faults["crashes"].items():
        cause = "no fault that excuses it" if kind == "other" else kind.replace("_", " ")
        endings.append([f"crash: {cause}", str(count), f"{faults['cut_delay_max'][kind]:.1f} s"])
    endings.append(["refused before arming", str(faults["refused"]), ""])
    endings.append(["motors still running", str(faults["motors_running"]), ""])
    endings.append(["left the arena under our command", str(faults["left_arena"]), ""])
    return f"{table(rows)}\n\n{table(endings)}"


def _outcomes(report: Mapping[str, Any]) -> str:
    rows = [["outcome", "runs", "share", f"{CONFIDENCE:.0%} interval"]]
    for name in OUTCOMES:
        (low, high), share = report["intervals"][name], report[name] / report["runs"]
        rows.append([name, str(report[name]), f"{share:.1%}", f"{low:.1%} to {high:.1%}"])
    return table(rows)


def _errors(steps: Sequence[Mapping[str, Any]]) -> str:
    rows = [["RMSE cm, completed runs", "median", "90%", "99%", "worst", "peak error cm"]]
    for step in steps:
        figures = [*step["position_rmse"].values(), step["position_error_max"]["max"]]
        rows.append(
            [f"{step['step']} {step['do']}", *(number(100.0 * each, 1) for each in figures)]
        )
    return table(rows) if steps else ""


def _facts(report: Mapping[str, Any]) -> str:
    facts = {}
    if space := report["space"]:
        facts["space"] = ", ".join(
            f"{axis} {number(low, 2)} to {number(high, 2)} m"
            for axis, low, high in zip("xyz", space["lower"], space["upper"], strict=True)
        )
    if speeds := report["touchdown_speed"]:
        facts["touchdown"] = f"median {speeds['p50']:.2f} m/s, hardest {speeds['max']:.2f} m/s"
    if report["completed"]:
        facts["errors"] = _causes(report["error_causes"])
    if 0 < report["completed"] < report["runs"]:
        facts["failures"] = _causes(report["failure_causes"])
    return "\n".join(f"{subject:<10} {phrase}" for subject, phrase in facts.items())


def _causes(causes: Sequence[Mapping[str, Any]]) -> str:
    if not causes:
        return "too few to name a cause"
    phrases = [
        f"{each['parameter']} ({each['share']:.0%} of the variance; "
        f"worst {_WHERE.get(each['worst_at'], 'at both ends')})"
        for each in [each for each in causes if each["significant"]][:_CAUSES_LISTED] or causes[:1]
    ]
    if not causes[0]["significant"]:
        return f"no parameter stands out from chance; the nearest is {phrases[0]}"
    return "best explained by " + f",\n{'':<10} then ".join(phrases)


def _replays(report: Mapping[str, Any]) -> str:
    failures, worst = report["failures"], report["worst"]
    lines = [
        f"run {each['run']} {each['outcome']}: {printable(each['reason'])}" for each in failures
    ]
    if more := report["runs"] - report["completed"] - len(failures):
        lines.append(f"and {more} more")
    if failures:
        lines += ["", f"To replay run {failures[0]['run']}:", failures[0]["replay"]]
    elif worst:
        lines += [f"To replay run {worst['run']}, which had the largest error:", worst["replay"]]
    return "\n".join(lines)

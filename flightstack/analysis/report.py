"""One self-contained HTML page about a flight, or comparing several."""

import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from flightstack.analysis import page
from flightstack.analysis.comparison import Comparison
from flightstack.analysis.findings import Finding, find
from flightstack.analysis.flight import Flight
from flightstack.analysis.output import beside, writing
from flightstack.analysis.plots import catalogue, overlays, style
from flightstack.analysis.scorecard import Summary, json_ready
from flightstack.errors import InputError
from flightstack.formatting import printable, table
from flightstack.log import read_log

_PAGE_DPI, _PRINT_DPI = 140, 300


@dataclass(frozen=True)
class Report:
    page: Path
    figures: tuple[Path, ...]  # saved beside the page
    summaries: tuple[Summary, ...]
    findings: tuple[list[Finding], ...]  # of each log
    comparison: Comparison | None

    def as_json(self) -> dict[str, Any]:
        logs = [
            summary.as_json() | {"findings": [each.as_json() for each in found]}
            for summary, found in zip(self.summaries, self.findings, strict=True)
        ]
        return {
            "report": str(self.page),
            "figures": list(map(str, self.figures)),
            "logs": logs,
            "differences": json_ready(self.comparison.differences()) if self.comparison else None,
            "settings": self.comparison.settings() if self.comparison else None,
        }

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.text())}</pre>"

    def text(self) -> str:
        """For the terminal."""
        parts = []
        if self.comparison:
            lead = (f"  {subject}: {phrase}" for subject, phrase in self.comparison.highlights())
            parts = ["\n".join([self.comparison.heading, *lead]), table(self.comparison.rows())]
        for summary, found in zip(self.summaries, self.findings, strict=True):
            lines = [f"{each.time:8.2f} s  {printable(each.text)}" for each in found]
            if self.comparison:
                parts.append("\n".join([f"{printable(summary.log)}: {summary.headline()}", *lines]))
            else:
                parts += [summary.text(), "\n".join(lines)]
        return "\n\n".join(part for part in [*parts, f"report: {self.page}"] if part)


def write_report(
    logs: str | Path | Sequence[str | Path],
    folder: str | Path | None = None,
    *,
    formats: Sequence[str] = (),
    step: str | None = None,
    start: float = -math.inf,
    end: float = math.inf,
) -> Report:
    """Write `folder`/index.html, and each figure in each of `formats` (png, pdf, svg).

    The folder defaults to one beside the first log. `step` keeps only the steps of that name, and
    `start` and `end` only the time between them, in seconds on each log's clock.
    """
    paths = [logs] if isinstance(logs, str | Path) else logs
    if not paths:
        raise InputError("a report needs at least one log")
    flights = [Flight(read_log(path)).narrowed(step, start, end) for path in paths]
    findings = tuple(map(find, flights))
    comparison = Comparison(flights, findings) if len(flights) > 1 else None
    folder = Path(folder or beside(paths[0], "comparison" if comparison else "report"))
    if comparison is None:
        title = flights[0].title
        top, plates = _top(flights[0], title, findings[0]), catalogue.plates_of(flights[0])
    else:
        title = " against ".join(comparison.labels)
        top, plates = _top_of_several(comparison, title, findings), overlays.plates_of(comparison)
    with writing(folder), style.styled():
        folder.mkdir(parents=True, exist_ok=True)
        sections, saved = _draw(plates, folder, formats)
        appendix = [] if comparison else [page.appendix(flights[0])]
        html = page.document(title, [*top, *sections, *appendix])
        (folder / "index.html").write_text(html, encoding="utf-8")
    summaries = tuple(flight.summary for flight in flights)
    return Report(folder / "index.html", tuple(saved), summaries, findings, comparison)


def _top(flight: Flight, title: str, found: Sequence[Finding]) -> list[str]:
    summary = flight.summary
    parts = [page.outcome(flight, title, 1)]
    if summary.steps:
        parts += [page.heading("Steps"), page.numbers(summary.step_rows())]
    return [
        *parts,
        page.words(summary.facts().items()),
        *(page.numbers(race.gate_rows()) for race in summary.races if race.gates),
        page.heading("Findings"),
        page.findings(found),
    ]


def _top_of_several(
    comparison: Comparison, title: str, findings: Sequence[list[Finding]]
) -> list[str]:
    parts = [page.heading(title, 1), page.heading(comparison.heading.rstrip(":"))]
    parts.append(page.words(comparison.highlights()))
    note = page.paragraph(f"In brackets, the difference from {comparison.labels[0]}.")
    parts += [page.heading("All figures"), note, page.numbers(comparison.rows())]
    if len(settings := comparison.setting_rows()) > 1:
        parts += [page.heading("Settings that differ"), page.numbers(settings)]
    parts.append(page.heading("Findings"))
    for flight, label, found in zip(comparison.flights, comparison.labels, findings, strict=True):
        parts += [page.outcome(flight, label, 3), page.findings(found)]
    return parts


def _draw(
    plates: Iterable[catalogue.Plate], folder: Path, formats: Sequence[str]
) -> tuple[list[str], list[Path]]:
    sections, entries, absent, saved = [], [], [], []
    for plate in plates:
        if plate.figure is None:
            absent.append(plate.title)
            continue
        png = io.BytesIO()
        plate.figure.savefig(png, format="png", dpi=_PAGE_DPI, pil_kwargs={"compress_level": 3})
        sections.append(page.figure(plate.name, plate.title, plate.caption, png.getvalue()))
        entries.append((plate.name, plate.title))
        for suffix in dict.fromkeys(formats):
            saved.append(folder / f"{plate.name}.{suffix}")
            plate.figure.savefig(saved[-1], dpi=_PRINT_DPI)
    missing = page.paragraph(f"The log has nothing for: {', '.join(absent)}." if absent else "")
    return [page.contents(entries), missing, *sections], saved

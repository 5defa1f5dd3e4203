"""The report's HTML. Whatever comes from a log is escaped here, and the page has no script."""

import json
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from flightstack.analysis.findings import Finding
from flightstack.analysis.flight import Flight
from flightstack.formatting import number, printable

_EVENTS_MAX = 2000
_COLOURED = ("completed", "aborted", "crashed", "incomplete", "alarm", "warning")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, parts: Iterable[str]) -> str:
    sheet = files("flightstack.analysis").joinpath("page.css").read_text(encoding="utf-8")
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{_text(title)}</title>\n<style>\n{sheet}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{_text(text)}</h{level}>"


def paragraph(text: str) -> str:
    return f'<p class="quiet">{_text(text)}</p>' if text else ""


def outcome(flight: Flight, name: str, level: int) -> str:
    summary, log = flight.summary, flight.log
    marks = [] if summary.outcome == "unknown" else [summary.outcome]
    marks += [] if summary.complete else ["incomplete"]
    vehicle = (log.rig or {}).get("vehicle")
    about = [
        log.path.name,
        f"{summary.duration:.1f} s"
        if flight.is_whole
        else "only {:.2f} to {:.2f} s".format(*flight.span),
        *([f"vehicle {vehicle}"] if vehicle else []),
        *([f"seed {log.seed}"] if "/truth" in log and log.seed is not None else []),
    ]
    reason = f"<p>{_text(summary.reason)}</p>" if summary.reason else ""
    title = " ".join([_text(name), *map(_badge, marks)])
    return f"<h{level}>{title}</h{level}>{reason}{paragraph(' · '.join(about))}"


def numbers(rows: Sequence[Sequence[str]]) -> str:
    """A table with its header first."""
    header = "".join(f"<th>{_text(cell)}</th>" for cell in rows[0])
    body = "".join(_row(map(_text, row)) for row in rows[1:])
    return f'<div class="scroll"><table class="numbers"><tr>{header}</tr>\n{body}</table></div>'


def words(rows: Iterable[Iterable[str]]) -> str:
    return f'<table class="words">{"".join(_row(map(_text, row)) for row in rows)}</table>'


def findings(found: Sequence[Finding]) -> str:
    if not found:
        return paragraph("Nothing stands out.")
    rows = (_row([f"{each.time:.2f} s", _badge(each.severity), _text(each.text)]) for each in found)
    return f'<table class="words">{"".join(rows)}</table>'


def contents(entries: Iterable[tuple[str, str]]) -> str:
    links = "".join(f'<a href="#{name}">{_text(title)}</a>' for name, title in entries)
    return f"<nav>{links}</nav>"


def figure(name: str, title: str, caption: str, png: bytes) -> str:
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return (
        f'<section id="{name}">{heading(title)}<figure><figcaption>{_text(caption)}</figcaption>'
        f'<img alt="{_text(title)}" src="{source}"></figure></section>'
    )


def appendix(flight: Flight) -> str:
    """The events and the embedded files, folded away."""
    events = [each for each in flight.events if flight.start <= each.time <= flight.end]
    rows = [
        (f"{number(e.time, 2)} s", e.kind, f"{e.name} {e.detail}") for e in events[:_EVENTS_MAX]
    ]
    more = "The rest are in the CSV export." if len(events) > _EVENTS_MAX else ""
    folds = {f"Events ({len(events)})": words(rows) + paragraph(more)} if events else {}
    for title, table in (("Mission", flight.log.mission), ("Rig and airframe", flight.log.rig)):
        if table:
            folds[title] = f"<pre>{escape(json.dumps(table, indent=2, ensure_ascii=False))}</pre>"
    return "".join(f"<details><summary>{k}</summary>{v}</details>" for k, v in folds.items())


def _badge(word: str) -> str:
    return f'<span class="badge {word if word in _COLOURED else ""}">{_text(word)}</span>'


def _row(cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>\n"


def _text(text: str) -> str:
    return escape(printable(text))

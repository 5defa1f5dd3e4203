"""How a flight shows itself in a notebook."""

import io
from base64 import b64encode
from html import escape
from pathlib import Path

from flightstack.analysis.overview import overview_figure
from flightstack.analysis.plots import style
from flightstack.analysis.summary import summarize
from flightstack.errors import InputError
from flightstack.log import Log


def flight_html(log: str | Path | Log) -> str:
    """The summary and the overview picture, for a `_repr_html_`. A lost log gives one line."""
    picture = io.BytesIO()
    try:
        text = summarize(log).text()
        with style.styled():
            overview_figure(log).savefig(picture, format="png", dpi=75)
    except InputError as error:
        return f"<pre>{escape(str(error))}</pre>"
    source = f"data:image/png;base64,{b64encode(picture.getvalue()).decode()}"
    return f'<pre>{escape(text)}</pre><img alt="Overview" style="max-width:100%" src="{source}">'

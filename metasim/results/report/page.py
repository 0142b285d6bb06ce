"""The report's page. All text from a result is escaped, and the only script that may run is the map's."""

from __future__ import annotations

import base64
import hashlib
import io
import itertools
import json
import re
from collections.abc import Iterator
from html import escape
from importlib import resources

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

import metasim
from metasim.results.plots.figures import runs_to_plot, stored_figures
from metasim.results.plots.series import Runs, places_in
from metasim.results.reading import modelled_notice, warnings_of
from metasim.results.report.explorer import explorer
from metasim.results.report.tables import table, tables
from metasim.results.stored_experiment import inputs_of

MARK = "<!DOCTYPE html>\n<!-- A metasim report -->\n"
_MAILABLE_BYTES = 7_500_000  # for the figures and the map's values, of a page that should stay under 10 MB
_MOST_CORNERS = 12_000  # a heavier figure has its data as an image, and its words still as text


def report(result: xr.DataTree, summary: str, name: str) -> str:
    runs, title = runs_to_plot(result), result.attrs.get("title") or name
    said = {title, *warnings_of(result)}
    lines = [line for line in summary.split("\n") if line not in said]
    modelled = [notice for notice in dict.fromkeys(map(modelled_notice, runs.values())) if notice]
    notes = [line.removeprefix("Note: ") for line in lines if line.startswith("Note: ")]
    figures = "".join(_figures(result))
    sections = {
        "Findings": _findings([line for line in lines if not line.startswith("Note: ")]),
        "Notes": _list([note for note in notes if note not in modelled]),
        "Map": explorer(runs, _MAILABLE_BYTES - len(figures)),
        "Figures": figures,
        "Tables": "".join(tables(runs)),
        "Experiment": f"<pre>{escape(result.attrs['experiment'])}</pre>",
        "Provenance": _provenance(result, runs, name),
    }
    sections = {heading: body for heading, body in sections.items() if body}
    style, script = ((resources.files(__package__) / file).read_text("utf-8") for file in ("page.css", "explorer.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    parts = [
        f'{MARK}<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>{escape(title)}</title><style>{style}</style></head><body><h1>{escape(title)}</h1>",
        "<nav>" + " ".join(f'<a href="#{heading.lower()}">{heading}</a>' for heading in sections) + "</nav>",
        *(f'<p class="warning">{escape(text)}</p>' for text in warnings_of(result)),
        *(f'<p class="notice"><b>Modelled data.</b> {escape(text)}</p>' for text in modelled),
        *(f'<section id="{heading.lower()}"><h2>{heading}</h2>{body}</section>' for heading, body in sections.items()),
        f"<script>{script}</script>" * ("Map" in sections),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>" if items else ""


def _findings(lines: list[str]) -> str:
    """The summary has a line for each run, and its findings indented below. Some stand in columns."""
    blocks: list[tuple[str, list[str]]] = []
    for line in lines:
        if line.startswith(" ") and blocks:
            blocks[-1][1].append(line.strip())
        else:
            blocks.append((line, []))
    parts = []
    for heading, found in blocks:
        parts.append(f"<h3>{escape(heading)}</h3>")
        for in_columns, group in itertools.groupby(found, lambda line: "  " in line):
            rows = [re.split(" {2,}", line) for line in group]
            aligned = in_columns and len(rows) > 1
            parts.append(table(rows[0], rows[1:], labels=1) if aligned else _list([" ".join(row) for row in rows]))
    return "".join(parts)


def _figures(result: xr.DataTree) -> Iterator[str]:
    for number, (name, figure) in enumerate(stored_figures(result)):
        width = round(figure.get_figwidth() * 110)
        caption = f"<figcaption>{escape(name)}</figcaption>"
        yield f'<figure style="max-width:{width}px">{_svg(figure, number)}{caption}</figure>'


def _svg(figure: Figure, number: int) -> str:
    lines = [line for axes in figure.axes for line in axes.lines]
    areas = [area for axes in figure.axes for area in axes.collections]
    paths = [line.get_path() for line in lines] + [
        p for area in areas if not area.get_rasterized() for p in area.get_paths()
    ]
    if sum(map(len, paths)) > _MOST_CORNERS:
        for artist in (*lines, *areas):
            artist.set(rasterized=True, zorder=1 + artist.get_zorder() / 100)  # next to each other, they share an image
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": str(number), "svg.image_inline": True}):
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer := io.StringIO(), format="svg", dpi=130, metadata=nothing)
    return "<svg" + buffer.getvalue().partition("<svg")[2]


def _provenance(result: xr.DataTree, runs: Runs, name: str) -> str:
    attrs = result.attrs
    versions = ", ".join(f"{package} {version}" for package, version in json.loads(attrs["versions"]).items())
    rows = [
        ["Result", f"{name}, format {attrs['format_version']}, fingerprint {attrs['fingerprint']}"],
        ["Seed", str(attrs["seed"])],
        ["Computed with", versions],
        ["Reported with", f"metasim {metasim.__version__}"],
    ]
    for network in json.loads(attrs["networks"]):
        facts = [network.get("name"), network.get("modelled"), f"SHA-256 {network['hash']}"]
        rows.append(["Network", "; ".join(filter(None, facts))])
    credits = [run.attrs.get("credit", "") for run in runs.values()]
    credits += [places.credit for run in runs.values() if (places := places_in(run))]
    credits = [text for text in dict.fromkeys(credits) if text]
    rows += [["Credit", text] for text in credits if sum(text in other for other in credits) == 1]
    for file, content in inputs_of(attrs).items():
        rows.append(["Input", f"{file}, {len(content):,} bytes; SHA-256 {hashlib.sha256(content).hexdigest()}"])
    for file, why in json.loads(attrs.get("inputs_left_out", "{}")).items():
        rows.append(["Input", f"{file}, which the result does not hold: {why}"])
    again = f"<p>To run it again: <code>metasim run {escape(name)} -o again.h5</code></p>"
    return table([], rows, labels=1) + again

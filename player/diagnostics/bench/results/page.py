"""A document as one HTML page, with no script and nothing to fetch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from player.diagnostics.bench.plan import MEASURES
from player.diagnostics.bench.results import phrases
from player.diagnostics.bench.results.answer import CAPACITY_TITLE, TITLE, answer, capacity_answer
from player.diagnostics.bench.results.compare import Comparison
from player.diagnostics.bench.results.document import Document, Ratio, Times
from player.diagnostics.bench.results.statistics import NEGLIGIBLE
from player.host.html_page import PAGE_START

_STYLE = """<style>
:root { color-scheme: light dark; --rule: #8884; --plain: #7b8594; }
body { font: 14px/1.45 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1em; }
h2 { margin: 2rem 0 .2rem; font-size: 1.15rem; }
p { margin: .3rem 0 .6rem; }
.notice { border-left: 4px solid #e0a100; background: #e0a10024; padding: .6rem .9rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1rem; }
th, td { text-align: left; padding: 0 1rem 0 0; height: 24px; white-space: nowrap; }
th { border-bottom: 1px solid var(--rule); }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .3rem 1rem; font-size: 1.1rem; }
dt { font-weight: 600; }
dd { margin: 0; }
.case { width: 100%; min-width: 56rem; table-layout: fixed; }
.case th, .case td { padding-right: .5rem; white-space: normal; overflow-wrap: anywhere; }
.case th:nth-child(1) { width: 17%; }
.case th:nth-child(2), .case th:nth-child(3) { width: 6%; }
.case th:nth-child(4), .case th:nth-child(7) { width: 160px; }
.case th:nth-child(5), .case th:nth-child(6) { width: 11.5%; }
svg { display: block; fill: var(--plain); font: 11px system-ui, sans-serif; }
.faint { opacity: .3; }
.slower { color: #d9480f; fill: #d9480f; }
.faster { color: #1c7ed6; fill: #1c7ed6; }
</style>"""
_LEGEND = (
    "Each bar reaches from zero to the median, and its faint part to p99; the ticks are samples. "
    "Each dot is a ratio on a logarithmic axis, with its interval; the band round 1 is negligible."
)
_WIDTH, _HEIGHT, _MARGIN = 160, 24, 6
_MOST_TICKS = 100


def render_page(document: Document, comparison: Comparison | None = None) -> str:
    return "\n".join(_parts(document, comparison)) + "\n"


def _parts(document: Document, comparison: Comparison | None) -> Iterator[str]:
    title = f"pplay bench: {document['device']['name']}, {document['protection']}"
    yield from (PAGE_START + _STYLE, _text("title", title), _text("h1", TITLE))
    yield from (f'<p class="notice">{escape(notice)}</p>' for notice in document["notices"])
    yield _definitions(answer(document))
    if capacity := capacity_answer(document):
        yield from (_text("h2", CAPACITY_TITLE), _definitions(capacity))
    if comparison:
        yield from _list("Against the earlier run", comparison.lines())
    yield from (_text("h2", "The run"), _table((), phrases.facts(document)))
    if document["variants"]:
        yield from (_text("h2", "The variants"), _table((), phrases.glossary(document)))
        yield _table(*phrases.setups(document))
    yield from (_text("p", phrases.METHOD), _text("p", _LEGEND))
    for measure, heading, tables in phrases.cases(document):
        yield from (_text("h2", heading), _text("p", f"{MEASURES[measure]}."))
        for table in tables:
            yield from _charts(table)
    if run := document.get("sustained"):
        heading, titles, rows = phrases.sustained(run)
        yield from (_text("h2", heading), _table(titles, rows))
    yield from _list("Left out", phrases.left_out(document))


def _text(tag: str, words: str) -> str:
    return f"<{tag}>{escape(words)}</{tag}>"


def _definitions(lines: Iterable[tuple[str, str]]) -> str:
    return f"<dl>{''.join(_text('dt', name) + _text('dd', words) for name, words in lines)}</dl>"


def _cells(tag: str, cells: Iterable[str]) -> str:
    return "".join(_text(tag, cell) for cell in cells)


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = f"<tr>{_cells('th', titles)}</tr>" if titles else ""
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    return f'<div class="scroll"><table>{head}{body}</table></div>'


def _list(heading: str, lines: Sequence[str]) -> Iterator[str]:
    if lines:
        yield from (_text("h2", heading), f"<ul>{_cells('li', lines)}</ul>")


def _charts(table: phrases.ClockTable) -> Iterator[str]:
    titles, results = table.titles, table.variants.values()
    longest = max(result["p99"] for result in results)
    ends = [r[end] for result in results for r in result["ratios"] for end in ("low", "high")]
    reach = max([1.1, *ends, *(1 / end for end in ends)])
    yield (
        f'<div class="scroll"><table class="case"><tr>{_cells("th", titles[:3])}'
        f"<th>{_axis('0', '', phrases.duration(longest))}</th>{_cells('th', titles[3:5])}"
        f"<th>{_axis(f'{1 / reach:.2g}', '1', f'{reach:.2f}')}</th>{_cells('th', titles[5:])}</tr>"
    )
    for variant, result in table.variants.items():
        for index, row in enumerate(phrases.rows(variant, result)):
            bar = "" if index else _time_chart(result, longest)
            dot = _ratio_chart(result["ratios"][index], reach) if result["ratios"] else ""
            style = f' class="{row.verdict}"' if row.verdict in ("slower", "faster") else ""
            yield (
                f"<tr>{_cells('td', row[:3])}<td>{bar}</td>{_cells('td', row[3:5])}"
                f"<td{style}>{dot}</td><td{style}>{escape(row.verdict)}</td></tr>"
            )
    yield "</table></div>"


def _svg(shapes: str) -> str:
    return f'<svg width="{_WIDTH}" height="{_HEIGHT}" aria-hidden="true">{shapes}</svg>'


def _x(share: float) -> float:
    return round(_MARGIN + share * (_WIDTH - 2 * _MARGIN), 1)


def _span(start: float, end: float, height: int, style: str = "") -> str:
    return (
        f'<rect x="{_x(start)}" y="{(_HEIGHT - height) / 2}" height="{height}" '
        f'width="{max(_x(end) - _x(start), 1):.1f}" class="{style}"/>'
    )


def _axis(*labels: str) -> str:
    places = zip((0, 0.5, 1), ("start", "middle", "end"), labels, strict=True)
    return _svg(
        "".join(
            f'<text x="{_x(share)}" y="16" text-anchor="{anchor}">{escape(label)}</text>'
            for share, anchor, label in places
        )
    )


def _time_chart(result: Times, longest: float) -> str:
    samples = result["samples"][:: -(-len(result["samples"]) // _MOST_TICKS)]
    ticks = "".join(f"M{_x(each / longest)} 18h1v4h-1z" for each in samples if each <= longest)
    return _svg(
        _span(0, result["p99"] / longest, 10, "faint")
        + _span(0, result["median"] / longest, 10)
        + f'<path d="{ticks}"/>'
    )


def _ratio_chart(ratio: Ratio, reach: float) -> str:
    def share(value: float) -> float:
        return 0.5 + math.log(value, reach) / 2

    band = _span(share(1 / (1 + NEGLIGIBLE)), share(1 + NEGLIGIBLE), _HEIGHT, "faint")
    style = ratio["verdict"] if ratio["verdict"] in ("slower", "faster") else ""
    interval = _span(share(ratio["low"]), share(ratio["high"]), 2)
    dot = f'<circle cx="{_x(share(ratio["value"]))}" cy="{_HEIGHT // 2}" r="4"/>'
    return _svg(f'{band}<g class="{style}">{interval}{dot}</g>')

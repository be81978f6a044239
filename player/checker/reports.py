"""A check's document in words, as JUnit XML, and as one HTML page with no script."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from xml.etree import ElementTree

from player.checker.findings import Document
from player.host.html_page import PAGE_START
from player.playback.time.notation import format_time

TRACK_TITLES = (
    *("Track", "Codec", "Segments", "Frames", "Keys", "Encrypted", "kbit/s", "Packets MD5"),
)
NUMBER_COLUMNS = (2, 3, 4, 5, 6)

_KEY_COLOURS = 6
_KEYS_IN_LEGEND = 24
_STYLE = """<style>
:root { color-scheme: light dark; --rule: #8884; }
body { font: 14px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1em; }
h1 { font-size: 1.4rem; margin: 0; padding: .6rem .9rem; border-left: 6px solid var(--mark);
  background: color-mix(in srgb, var(--mark) 14%, transparent); }
h2 { margin: 1.8rem 0 .4rem; font-size: 1.15rem; }
p, td { overflow-wrap: anywhere; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0; }
th, td { border-bottom: 1px solid var(--rule); }
th, .tight { white-space: nowrap; }
tr:target { background: #8882; }
small { display: block; opacity: .75; }
.scroll { overflow-x: auto; }
.number { text-align: right; }
.passed { --mark: #2b8a3e; } .failed, .error { --mark: #e03131; }
.incomplete, .unchecked { --mark: #868e96; } .warning { --mark: #d9730d; }
b.error, b.warning, b.unchecked { color: var(--mark); }
.timeline { display: grid; grid-template-columns: fit-content(14rem) 1fr; gap: .55rem 1rem; }
.timeline > div { overflow-wrap: anywhere; }
.lane { position: relative; height: 22px; background: #8882; margin-right: 6px; }
.lane i, .lane a { position: absolute; top: 0; bottom: 0; }
.lane i { min-width: 1px; box-shadow: inset -1px 0 Canvas; }
.lane a, .swatch.error, .swatch.warning { width: 6px; background: var(--mark);
  outline: 1px solid Canvas; }
.lane a { top: -3px; bottom: 50%; } .lane a.error { top: 40%; bottom: -3px; }
.axis { display: grid; grid-template-columns: repeat(4, 1fr); margin-right: 6px; opacity: .75; }
.axis span { border-left: 1px solid; padding-left: .3em; overflow: hidden; white-space: nowrap; }
.swatch { display: inline-block; width: 1.4em; height: 1em; margin-right: .4em;
  vertical-align: -.15em; }
.legend span { display: inline-block; margin-right: 1.2rem; }
.clear { background: repeating-linear-gradient(135deg, #e8b90c99 0 4px, #e8b90c33 4px 8px); }
.none { background: #8882; }
.k0 { background: #4c8ed9; } .k1 { background: #3aa99a; } .k2 { background: #8d75d6; }
.k3 { background: #7aa843; } .k4 { background: #2f5f9e; } .k5 { background: #b36fa8; }
</style>"""


def verdict_line(document: Document) -> str:
    counts = [_counted(document["errors"], "error"), _counted(document["warnings"], "warning")]
    for name, words in ("not_checked", "not checked"), ("ignored", "ignored"):
        counts += [f"{len(document[name])} {words}"] * bool(document[name])
    tracks = _counted(len(document["tracks"]), "track")
    return f"{document['verdict'].upper()}: {', '.join(counts)} in {tracks}"


def track_name(track: str | None, kind: str | None) -> str:
    """A file's tracks are named after their kinds already."""
    if not track or not kind or track.startswith(kind):
        return track or kind or "source"
    return f"{kind} {track}"


def track_cells(track: Document) -> list[str]:
    size = track["height"] and f"{track['width']}x{track['height']}"
    share = track["encrypted"]
    # A few clear frames must not be rounded away.
    encrypted = "-" if share is None else f"{min(share, 0.99) if share < 1 else 1:.0%}"
    return [
        track_name(track["id"], track["type"]),
        " ".join(filter(None, [track["codec"], size, track["language"], track["scheme"]])) or "-",
        str(track["segments"]),
        str(track["frames"]),
        str(len(track["keys"])),
        encrypted,
        "-" if track["bit_rate"] is None else f"{track['bit_rate'] / 1000:.0f}",
        track["packets_md5"] or "-",
    ]


def finding_lines(finding: Document) -> list[str]:
    where = track_name(finding["track"], finding["type"])
    if finding["time"] is not None:
        where += f" at {_time(finding['time'])}"
    if finding["count"] > 1:
        where += f", {finding['count']} times"
    heading = f"{finding['severity']} {finding['rule']}: {where}"
    return list(filter(None, [heading, finding["message"], finding["url"], finding["remedy"]]))


def junit(document: Document) -> bytes:
    """Each finding is a test case, and so is each track that has no failure."""
    suite = ElementTree.Element("testsuite", name=f"pplay check {document['source']}")
    failing = {"error", "warning"} if document["strict"] else {"error"}
    failed = set()
    for section in "findings", "not_checked", "ignored":
        for finding in document[section]:
            name, text = track_name(finding["track"], finding["type"]), finding_lines(finding)
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=finding["rule"])
            tag = {"not_checked": "error", "ignored": "skipped"}.get(section, "system-out")
            if section == "findings" and finding["severity"] in failing:
                tag = "failure"
            if tag in ("failure", "error"):
                failed.add(name)
            attributes = {} if tag == "system-out" else {"message": finding["message"]}
            ElementTree.SubElement(case, tag, attributes).text = "\n".join(text)
    for track in document["tracks"]:
        if (name := track_name(track["id"], track["type"])) not in failed:
            ElementTree.SubElement(suite, "testcase", classname=name, name="track")
    summary = [verdict_line(document), *document["left_out"]]
    ElementTree.SubElement(suite, "system-out").text = "\n".join(summary)
    suite.set("tests", str(len(suite.findall("testcase"))))
    for attribute, tag in ("failures", "failure"), ("errors", "error"), ("skipped", "skipped"):
        suite.set(attribute, str(len(suite.findall(f"testcase/{tag}"))))
    (root := ElementTree.Element("testsuites")).append(suite)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def page(document: Document) -> bytes:
    return ("\n".join(_page_parts(document)) + "\n").encode()


def _page_parts(document: Document) -> Iterator[str]:
    yield PAGE_START + _STYLE
    yield f"<title>pplay check: {escape(document['source'])}</title>"
    yield f'<h1 class="{document["verdict"]}">{escape(verdict_line(document))}</h1>'
    yield from (f"<p>{escape(line)}</p>" for line in (document["source"], *document["left_out"]))
    yield "<h2>Timeline</h2>"
    yield from _timeline(document)
    yield "<h2>Tracks</h2>"
    yield _table(TRACK_TITLES, map(_track_row, document["tracks"]), NUMBER_COLUMNS)
    for section, title in (
        ("findings", "Findings"),
        ("not_checked", "Not checked"),
        ("ignored", "Ignored"),
    ):
        if found := document[section]:
            rows = (_finding_row(f"{section}-{n}", each) for n, each in enumerate(found))
            yield f"<h2>{title}</h2>"
            yield _table(("Rule", "Track", "Time", "Count", "Finding"), rows, (3,))


def _timeline(document: Document) -> Iterator[str]:
    spans = [span for track in document["tracks"] for span in track["spans"]]
    times = [time for finding in document["findings"] for time in finding["times"]]
    times += [span[edge] for span in spans for edge in ("start", "end")]
    start = min(times, default=0.0)
    length = max(max(times, default=0.0) - start, 0.001)
    keys = dict.fromkeys(span["key"] for span in spans if span["key"])
    styles = {key: f"k{number % _KEY_COLOURS}" for number, key in enumerate(keys)}

    def percent(seconds: float) -> str:
        return f"{100 * seconds / length:.3f}%"

    yield '<div class="timeline">'
    for track in document["tracks"]:
        yield f'<div>{escape(track_name(track["id"], track["type"]))}</div><div class="lane">'
        for span in track["spans"]:
            title = f"{span['key'] or 'clear'}: {_time(span['start'])} to {_time(span['end'])}"
            left, width = percent(span["start"] - start), percent(span["end"] - span["start"])
            box = f"left:{left};width:{width}"
            style = styles.get(span["key"], "clear")
            yield f'<i class="{style}" style="{box}" title="{escape(title)}"></i>'
        for number, finding in enumerate(document["findings"]):
            if (finding["track"], finding["type"]) == (track["id"], track["type"]):
                for time in finding["times"] or [start]:
                    yield (
                        f'<a class="{finding["severity"]}" href="#findings-{number}" '
                        f'style="left:{percent(time - start)}" '
                        f'title="{finding["rule"]} at {_time(time)}"></a>'
                    )
        yield "</div>"
    ticks = "".join(f"<span>{_time(start + length * n / 4)}</span>" for n in range(4))
    yield f'<div></div><div class="axis">{ticks}</div></div>'
    legend = [(style, key) for key, style in styles.items()][:_KEYS_IN_LEGEND]
    legend += [("clear", "clear"), ("none", "no media"), ("error", "error"), ("warning", "warning")]
    items = (f'<span><i class="swatch {style}"></i>{escape(text)}</span>' for style, text in legend)
    yield f'<p class="legend">{"".join(items)}</p>'


def _track_row(track: Document) -> str:
    cells = (
        f'<td class="{"number" if place in NUMBER_COLUMNS else "tight" if place else ""}">'
        f"{escape(cell)}</td>"
        for place, cell in enumerate(track_cells(track))
    )
    return f"<tr>{''.join(cells)}</tr>"


def _finding_row(anchor: str, finding: Document) -> str:
    time = "" if finding["time"] is None else _time(finding["time"])
    return (
        f'<tr id="{anchor}"><td class="tight"><b class="{finding["severity"]}">'
        f"{finding['severity']}</b> {finding['rule']}</td>"
        f"<td>{escape(track_name(finding['track'], finding['type']))}</td>"
        f'<td class="tight">{time}</td><td class="number">{finding["count"]}</td>'
        f"<td>{escape(finding['message'])}<small>{escape(finding['url'] or '')}</small>"
        f"<small>{escape(finding['remedy'])}</small></td></tr>"
    )


def _table(titles: Sequence[str], rows: Iterable[str], numbers: Sequence[int]) -> str:
    heads = (
        f'<th class="number">{title}</th>' if place in numbers else f"<th>{title}</th>"
        for place, title in enumerate(titles)
    )
    lines = "\n".join(rows)
    return f'<div class="scroll"><table><tr>{"".join(heads)}</tr>\n{lines}</table></div>'


def _time(seconds: float) -> str:
    return "-" * (seconds < 0) + format_time(abs(seconds))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"

"""One small document in each caption format, and a way to feed any bytes to every reader."""

from contextlib import closing, suppress

from player.captions.tracks import Captions
from player.errors import InputError
from player.model.drawlist import Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.captions import intervals

SRT = """1
00:00:01,000 --> 00:00:02,500
Café <i>crème</i>, “naïve”
second line

2
00:00:03,000 --> 00:00:04,000
42

3
01:00:05,250 --> 01:00:06,000
{\\an8}<font color="#ff0000">Déjà</font> vu
"""

VTT = """WEBVTT

STYLE
::cue(v[voice="Zoë"]) { color: rgba(255, 0, 0, 0.5) }
::cue(#last) { background-color: navy; font-size: 150% }

00:01.000 --> 00:02.500 line:10% position:20% align:start
<v Zoë>Café</v> &amp; <c.yellow>crème</c>

NOTE not a cue

last
01:00:03.000 --> 01:00:04.000
Déjà <01:00:03.500>vu
"""

ASS = """[Script Info]
ScriptType: v4.00+
PlayResX: 640
PlayResY: 360

[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, Outline, Alignment, MarginV
Style: Default,sans-serif,24,&H0000FFFF,1,2,10

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:03.00,0:00:04.00,Default,,0,0,0,,{\\an7\\move(0,0,400,200)}Déjà vu
Comment: 0,0:00:00.00,0:00:09.00,Default,,0,0,0,,not shown
Dialogue: 0,0:00:01.00,0:00:02.50,Default,,0,0,0,,Café, crème
"""

TTML = """<?xml version="1.0" encoding="UTF-8"?>
<tt xmlns="http://www.w3.org/ns/ttml" xmlns:tts="http://www.w3.org/ns/ttml#styling" xml:lang="fr">
  <head>
    <styling><style xml:id="warm" tts:color="yellow" tts:fontStyle="italic"/></styling>
    <layout>
      <region xml:id="top" tts:origin="10% 10%" tts:extent="80% 20%"/>
      <region xml:id="low" tts:origin="10% 70%" tts:extent="80% 20%" tts:displayAlign="after"/>
    </layout>
  </head>
  <body>
    <div>
      <p begin="00:00:01.000" end="00:00:02.500" region="top">Café<br/>crème</p>
      <p begin="3s" dur="30f" region="low" tts:textAlign="end"><span style="warm">Déjà</span> vu</p>
    </div>
  </body>
</tt>
"""

SCC = """Scenarist_SCC V1.0

00:00:01:00\t9420 9420 9470 9470 c8e9 2080 9137 9137 942f 942f

00:00:03:00\t942c 942c

00:00:04:00\t9425 9425 94ad 94ad 9470 9470 c1c2

00:00:05:00\t9425 9425 94ad 94ad 9470 9470 43c4

00:00:06:00\t942c 942c
"""

SAMPLES = {".srt": SRT, ".vtt": VTT, ".ass": ASS, ".ttml": TTML, ".scc": SCC}


def exercise(data, path, draw):
    """Read `data` as a file and as a sample of each codec, and count the tracks that gives."""
    with closing(Captions(notify=lambda line: None)) as captions:
        for number, codec in enumerate(TextCodec):
            captions.feed(TextSample(TextTrack(number, codec, header=data), 0.0, 2.0, data))
        with suppress(InputError):
            path.write_bytes(data)
            captions.add_file(path)
        for track in captions.tracks:
            times = [active.start for active in intervals(track.timeline, most=12)]
            if draw:
                captions.select(track.sid)
                for time in times[:3]:
                    captions.render(time / 1000, (320, 200), Rect(0, 10, 320, 180), 150)
        return len(captions.tracks)


def dtvcc_packet(service, block, sequence=0):
    """The cc_data triplets of a CEA-708 packet that holds one service block."""
    header = [service << 5 | len(block)] if service < 7 else [0xE0 | len(block), service]
    body = bytes(header) + block
    packet = bytes([sequence % 4 << 6 | len(body) // 2 + 1]) + body + bytes(1 - len(body) % 2)
    return b"\xff" + b"\xfe".join(packet[at : at + 2] for at in range(0, len(packet), 2))

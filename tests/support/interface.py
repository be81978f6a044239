"""An interface with a window, a status and a clock that a test moves by hand."""

from player.model.drawlist import Rect
from player.model.input_events import KeyPress, PointerButton, PointerMove
from player.model.protection import Protection
from player.model.user_commands import Action, Command
from player.ui.controls.bar_layout import bar_layout
from player.ui.interface import Interface
from player.ui.status import MenuItem, MenuTab, Status, Viewport

KEY_ID = bytes.fromhex("763c2f1ed21a521ba1f1bc49e9d429ac")
KEY_ID_TEXT = "763c2f1e-d21a-521b-a1f1-bc49e9d429ac"


def _choices(action, labels, current=0):
    return [MenuItem(label, Command(action, n), n == current) for n, label in enumerate(labels)]


MENUS = {
    MenuTab.QUALITY: [
        MenuItem("Auto", Command(Action.SELECT_RENDITION, value="auto"), True, "now 480p"),
        MenuItem("1080p", Command(Action.SELECT_RENDITION, value="hd"), locked="needs hardware"),
        MenuItem("480p", Command(Action.SELECT_RENDITION, value="sd"), detail="900 kbit/s"),
    ],
    MenuTab.AUDIO: [MenuItem("This source has no sound")],
    MenuTab.CAPTIONS: _choices(Action.SELECT_CAPTIONS, [f"Language {n}" for n in range(30)], 20),
    MenuTab.SPEED: _choices(Action.SET_SPEED, ["Slow", "Normal", "Fast"], 1),
}


class Bench:
    def __init__(self, width=1280, height=720, scale=1, overlays=(), osd=True, **facts):
        usual = {"title": "A film", "duration": 100.0, "has_audio": True, "has_captions": True}
        self.status = Status(**{"protection": Protection.EMULATED, **usual, **facts})
        self.viewport = Viewport(width, height, scale, Rect(0, 0, width, height).fitted(16, 9))
        self.now = 1000.0
        self.wakes = 0
        self.rows = [("Frames", "12 presented")]
        self.interface = Interface(
            overlays, osd=osd, wake=self._wake, statistics=lambda: list(self.rows)
        )
        self.interface.menu.items_of = lambda tab: self.menus[tab]
        self.menus = dict(MENUS)
        self._texts = {}
        typesetter = self.interface._typesetter
        set_text = typesetter.text

        def noting(text, *arguments, **options):
            block = set_text(text, *arguments, **options)
            if block.fill:
                self._texts[block.fill.bitmap] = text
            return block

        typesetter.text = noting

    def _wake(self):
        self.wakes += 1

    @property
    def layout(self):
        return bar_layout(self.status, self.viewport)

    def draw(self, captions=()):
        return self.interface.draw(self.status, self.viewport, captions, self.now)

    def texts(self):
        """Each piece of text in the draw list."""
        bitmaps = (getattr(item, "bitmap", None) for item in self.draw().items)
        return [self._texts[bitmap] for bitmap in bitmaps if bitmap in self._texts]

    def find(self, text):
        """The middle of a piece of text."""
        items = self.draw().items
        return middle(
            next(i.rect for i in items if self._texts.get(getattr(i, "bitmap", 0)) == text)
        )

    def next_change(self):
        return self.interface.next_change(self.status, self.now)

    def bar_shows(self):
        return self.interface.controls_top(self.status, self.viewport, self.now) is not None

    def send(self, event):
        """The commands for playback; those for the interface itself are carried out."""
        commands = self.interface.handle(event, self.status, self.viewport, self.now)
        return [command for command in commands if not self.interface.apply(command)]

    def press(self, *keys):
        return [command for key in keys for command in self.send(KeyPress(key))]

    def point(self, x, y):
        return self.send(PointerMove(x, y))

    def click(self, x, y, button="MBTN_LEFT"):
        down = self.send(PointerButton(button, True, x, y))
        return down + self.send(PointerButton(button, False, x, y))


def middle(rect):
    return rect.x + rect.width / 2, rect.y + rect.height / 2


def inside(inner, outer):
    return inner.intersection(outer) == inner

"""The named commands that keys, the mouse and the Python API share."""

from dataclasses import dataclass
from enum import Enum, auto


class Action(Enum):
    QUIT = auto()
    TOGGLE_PAUSE = auto()
    SET_PAUSE = auto()  # 1 or 0
    SEEK_BY = auto()  # seconds
    SEEK_TO = auto()
    GO_LIVE = auto()
    READ_AGAIN = auto()  # from the same place, after a change of what is to be read
    STEP_FRAME = auto()  # frames; back if negative
    MULTIPLY_SPEED = auto()
    SET_SPEED = auto()
    ADD_VOLUME = auto()  # per cent
    SET_VOLUME = auto()
    TOGGLE_MUTE = auto()
    CYCLE_AUDIO = auto()
    SELECT_AUDIO = auto()  # the track's number, from 1
    CYCLE_RENDITION = auto()
    SELECT_RENDITION = auto()  # `value` is its ID, or auto
    TOGGLE_LOOP = auto()
    TOGGLE_FULLSCREEN = auto()
    LEAVE_FULLSCREEN = auto()
    TOGGLE_CAPTIONS = auto()
    CYCLE_CAPTIONS = auto()  # 1 or -1
    SELECT_CAPTIONS = auto()  # the track's number, from 1; 0 for none
    ADD_CAPTION_DELAY = auto()  # seconds
    ADD_CAPTION_SCALE = auto()
    ADD_BRIGHTNESS = auto()  # these four range from -100 to 100
    ADD_CONTRAST = auto()
    ADD_SATURATION = auto()
    ADD_GAMMA = auto()
    SCREENSHOT = auto()
    TOGGLE_CAPTURE_VIEW = auto()
    TOGGLE_AMPLIFIED_MARK = auto()
    TOGGLE_MARK = auto()
    TOGGLE_OVERLAYS = auto()
    SKIP_SOURCE = auto()  # 1 for the next source, -1 for the previous
    RETRY = auto()  # open the source again, after an error
    OPEN_FILES = auto()  # `value` holds the paths of videos, caption files or key files
    SHOW_MESSAGE = auto()  # `value` is the text
    TOGGLE_MENU = auto()
    SHOW_MENU_TAB = auto()  # the tab's index
    CHOOSE_MENU_ROW = auto()
    SCROLL_MENU = auto()  # rows
    TOGGLE_HELP = auto()
    TOGGLE_STATISTICS = auto()
    TOGGLE_LICENCE_PANEL = auto()
    SELECT_KEY = auto()  # `value` is the key ID that the panel's buttons act on; None for all
    SET_KEY_STATUS = auto()  # `value` is a StatusChange


@dataclass(frozen=True)
class Command:
    action: Action
    amount: float = 0.0
    value: object = None  # for an action whose argument is not a number

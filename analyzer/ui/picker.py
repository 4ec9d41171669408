"""The source picker: the taps that are plugged in, the simulators, and files."""

import asyncio
import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.widgets import Input, OptionList, Static
from textual.widgets.option_list import Option

from analyzer.sources.opening import SourceSpec
from analyzer.sources.simulator.spec import DEMO_TAPS, DEVICES
from analyzer.sources.taps.discover import Interface, list_interfaces
from analyzer.ui import look
from analyzer.ui.dialogs import Dialog, shared_start, two_columns
from dissectors.registry import Registry

_TAP_KINDS = ("serial:", "can:", "sim:")
_DEMO = "demo"
_MOST_FILES = 500
_HINT = "Choose with ↑ ↓, or type a path or a tap such as serial:COM3@19200"


@dataclass(frozen=True)
class _Entry:
    text: str
    name: str
    about: str = ""
    # What to say when `text` is only the start of an answer.
    prompt: str = ""


class Picker(Dialog[SourceSpec]):
    DEFAULT_CSS = """
    Picker > Vertical { width: 78; height: 30; }
    Picker OptionList, Picker OptionList:focus { height: 1fr; max-height: 100%; margin: 0; }
    """

    def __init__(self, registry: Registry, error: str = "", text: str = "") -> None:
        super().__init__()
        self._registry = registry
        self._input = Input(text, compact=True, select_on_focus=False)
        self._hint = Static(look.paragraphs(error) if error else _HINT, classes="hint")
        if error:
            self._hint.styles.color = look.RED
        self._list = OptionList(compact=True)
        self._list.can_focus = False
        self._interfaces: list[Interface] | None = None
        self._entries: list[_Entry | None] = []

    def compose(self) -> ComposeResult:
        with self.box("Open"):
            yield from (self._input, self._hint, self._list)

    def on_mount(self) -> None:
        self._fill()
        self.run_worker(self._discover())

    def on_input_changed(self) -> None:
        self._fill()

    def on_key(self, event: events.Key) -> None:
        moves: dict[str, Callable[[], None]] = {
            "up": self._list.action_cursor_up,
            "down": self._list.action_cursor_down,
            "pageup": self._list.action_page_up,
            "pagedown": self._list.action_page_down,
        }
        if event.key in moves:
            moves[event.key]()
        elif event.key == "tab":
            typed = self._input.value.strip()
            longer = [each.text for each in self._entries if each and each.text.startswith(typed)]
            entry = self._highlighted()
            self._type(entry.text if entry else shared_start(longer) or typed)

    def on_input_submitted(self) -> None:
        text = self._input.value.strip()
        if entry := self._highlighted():
            self._choose(entry)
        elif os.path.isdir(os.path.expanduser(text)):
            self._type(os.path.join(text, ""))
        elif text:
            self.dismiss(_source(text))

    def on_option_list_option_selected(self) -> None:
        if entry := self._highlighted():
            self._choose(entry)

    async def _discover(self) -> None:
        self._interfaces = await asyncio.to_thread(list_interfaces)
        self._fill(keep=self._highlighted())

    def _highlighted(self) -> _Entry | None:
        return None if self._list.highlighted is None else self._entries[self._list.highlighted]

    def _type(self, text: str) -> None:
        self._input.value, self._input.cursor_position = text, len(text)

    def _choose(self, entry: _Entry) -> None:
        if entry.prompt:
            self._type(entry.text)
            self._hint.update(look.plain(entry.prompt, look.AMBER))
        else:
            self.dismiss(_source(entry.text))

    def _fill(self, keep: _Entry | None = None) -> None:
        typed = self._input.value.strip()
        sections = {
            "Taps": [_tap_entry(each) for each in self._interfaces or ()],
            "Simulators": self._simulators(every=bool(typed)),
            "Files": _files(typed),
        }
        options: list[Option] = []
        self._entries = []
        for title, entries in sections.items():
            found = [each for each in entries if each.text.startswith(typed) and each.text != typed]
            if title == "Taps" and typed.startswith(("serial:", "can:")):
                found = found or entries
            if not found and (typed or title != "Taps"):
                continue
            absent = "looking…" if self._interfaces is None else "no adapter was found"
            heading = Text(title if found else f"{title}: {absent}", f"bold {look.BLUE}")
            options += [Option(heading, disabled=True)]
            options += map(Option, two_columns([(each.name, each.about) for each in found]))
            self._entries += [None, *found]
        self._list.set_options(options)
        # Enter takes what was typed, unless the user has moved into the list.
        chosen = keep or (None if typed else next(filter(None, self._entries), None))
        self._list.highlighted = (
            self._entries.index(chosen) if chosen and chosen in self._entries else None
        )

    def _simulators(self, *, every: bool) -> list[_Entry]:
        """Until something is typed, only the demo's, so that the files are in sight too."""
        titles = {each.name: each.title for each in self._registry}
        in_demo = [each.partition(",")[0] for each in DEMO_TAPS]
        entries = [
            _Entry(f"sim:{name}", f"sim:{name}", titles.get(name, "Changes its protocol"))
            for name in DEVICES
            if every or f"sim:{name}" in in_demo
        ]
        more = [] if every else [_Entry("sim:", "sim:…", "All the simulators", prompt=_HINT)]
        return [_Entry(_DEMO, _DEMO, "Seven buses at once, with faults to find"), *entries, *more]


def _tap_entry(interface: Interface) -> _Entry:
    about = "; ".join(filter(None, [interface.description, interface.note]))
    if interface.tap.startswith("can:socketcan:"):
        return _Entry(interface.tap, interface.tap, about)
    rate = "bit rate, such as 250000"
    if interface.tap.startswith("serial:"):
        rate = "baud, such as 19200 or 115200,8N2"
    prompt = "; ".join(filter(None, [f"Add the {rate}", interface.note]))
    return _Entry(f"{interface.tap}@", interface.tap, about, prompt)


def _files(typed: str) -> list[_Entry]:
    folder, start = os.path.split(typed)
    lead = typed.removesuffix(start)
    try:
        with os.scandir(os.path.expanduser(folder or ".")) as listing:
            wanted = (each for each in listing if each.name.startswith(start))
            shown = (each for each in wanted if start or not each.name.startswith("."))
            found = sorted(islice(shown, _MOST_FILES), key=lambda e: (e.is_dir(), e.name.lower()))
            return [
                _Entry(lead + each.name + os.sep, each.name + os.sep, prompt=_HINT)
                if each.is_dir()
                else _Entry(lead + each.name, each.name, _size(each.stat().st_size))
                for each in found
                if each.is_dir() or each.is_file()
            ]
    except (OSError, ValueError):
        return []


def _size(size: int) -> str:
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"


def _source(text: str) -> SourceSpec:
    if text == _DEMO and not os.path.isfile(text):
        return SourceSpec(taps=DEMO_TAPS)
    if text.startswith(_TAP_KINDS) and not os.path.isfile(text):
        return SourceSpec(taps=tuple(text.split()))
    # Standard input is the keyboard by now, so - can only be a file's name.
    return SourceSpec(files=(str(Path.cwd() / text) if text == "-" else os.path.expanduser(text),))

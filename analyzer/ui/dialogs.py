"""Small questions. Each gives None if the user presses Escape."""

import glob
import os
from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import Any, ClassVar, TypeVar

from rich.cells import cell_len
from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical
from textual.screen import ModalScreen
from textual.widgets import Input, OptionList, Static

from analyzer.core.errors import BustapError
from analyzer.core.wording import counted, listed
from analyzer.ui import look

Answer = TypeVar("Answer")
_KEYS = "Enter accepts · Esc cancels"
_MOST_NAMES = 8


class Dialog(ModalScreen[Answer | None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss(None)", "Cancel")]
    DEFAULT_CSS = f"""
    Dialog {{ align: center middle; background: $background 60%; }}
    Dialog > Vertical {{
        width: 72; max-width: 100%; height: auto; max-height: 100%; padding: 0 1;
        background: $surface; border: round $primary;
        border-title-style: bold; border-subtitle-color: {look.FAINT};
    }}
    Dialog Input, Dialog Input:focus {{ margin: 1 0 0 0; padding: 0 1; background: $panel; }}
    Dialog OptionList, Dialog OptionList:focus {{
        height: auto; max-height: 14; margin: 1 0; background: $surface;
        background-tint: transparent; scrollbar-size-vertical: 1;
        text-wrap: nowrap; text-overflow: ellipsis;
    }}
    Dialog .hint {{ color: {look.FAINT}; margin-bottom: 1; padding: 0 1; }}
    """

    def box(self, title: str, keys: str = _KEYS) -> Vertical:
        box = Vertical()
        box.border_title, box.border_subtitle = look.plain(title), keys
        return box


class Ask(Dialog[str]):
    """One line of text. `check` says what is wrong with an answer, and `fault` with the last.

    `complete` gives the answers that begin with a text, for Tab.
    """

    BINDINGS: ClassVar[list[BindingType]] = [Binding("tab", "complete")]

    def __init__(
        self,
        title: str,
        hint: str,
        value: str = "",
        check: Callable[[str], str | None] | None = None,
        fault: str = "",
        complete: Callable[[str], list[str]] | None = None,
    ) -> None:
        super().__init__()
        self._heading, self._check, self._complete = title, check, complete
        # A key replaces a suggestion, but not an answer that needs mending.
        self._input = Input(value, compact=True, select_on_focus=not fault)
        self._usual_hint = hint
        self._hint = Static(look.plain(hint), classes="hint")
        if fault:
            self._hint.update(Text.assemble(look.paragraphs(fault), style=look.RED))

    def compose(self) -> ComposeResult:
        keys = "Tab completes · " * bool(self._complete) + _KEYS
        with self.box(self._heading, keys):
            yield self._input
            yield self._hint

    def on_mount(self) -> None:
        self.set_focus(self._input)

    def action_complete(self) -> None:
        if not self._complete:
            return
        found = self._complete(self._input.value.lstrip())
        self._input.value = shared_start(found) or self._input.value
        self._input.action_end()
        names = [os.path.basename(each.rstrip(os.sep)) for each in found]
        hint = self._usual_hint if len(names) == 1 else listed(names, _MOST_NAMES)
        self._hint.update(look.plain(hint or "Nothing begins like that."))

    def on_input_submitted(self) -> None:
        text = self._input.value.strip()
        if text and self._check and (fault := self._check(text)):
            self._hint.update(look.plain(fault, look.RED))
        else:
            self.dismiss(text or None)


class Choose(Dialog[str]):
    """One of some choices, each an answer, its name and what it means."""

    def __init__(self, title: str, choices: Sequence[tuple[str, str, str]], note: str = "") -> None:
        super().__init__()
        self._heading, self._choices, self._note = title, choices, note

    def compose(self) -> ComposeResult:
        with self.box(self._heading):
            yield OptionList(*two_columns([each[1:] for each in self._choices]), compact=True)
            if self._note:
                yield Static(look.plain(self._note), classes="hint")

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._choices[event.option_index][0])


def shared_start(texts: Sequence[str]) -> str:
    return os.path.commonprefix(texts)  # noqa: RUF071, a shell's completion goes by characters too


def paths_from(start: str) -> list[str]:
    """The files and folders whose paths begin so."""
    found = glob.glob(glob.escape(os.path.expanduser(start)) + "*")
    return sorted(each + os.sep * os.path.isdir(each) for each in found)


async def _may_replace(app: App[Any], path: str) -> bool:
    choices = [("", "Choose another name", ""), ("replace", "Replace it", "")]
    return bool(await app.push_screen_wait(Choose(f"{os.path.basename(path)} exists", choices)))


async def save_as(
    app: App[Any],
    title: str,
    hint: str,
    name: str,
    write: Callable[[str, bool], Awaitable[object]],
    *,
    suffix: str = "",
    check: Callable[[str], object] | None = None,
) -> str | None:
    """Asks for a name until `write(path, overwrite)` succeeds, and gives that path.

    `check` raises BustapError for a path that will not do, before the user agrees to replace it.
    """
    fault = ""
    while answer := await app.push_screen_wait(
        Ask(title, hint, name, fault=fault, complete=paths_from)
    ):
        name, path, fault = answer, os.path.expanduser(answer), ""
        if not path.lower().endswith(suffix) and not os.path.isdir(path):
            path += suffix
        try:
            if check:
                check(path)
            exists = os.path.isfile(path)
            if not exists or await _may_replace(app, path):
                await write(path, exists)
                return path
        except (BustapError, OSError) as error:
            fault = str(error)
    return None


async def may_clear_marks(app: App[None], marks: Collection[int], verb: str) -> bool:
    if not marks:
        return True
    choices = [("", "Cancel", "x exports marked packets"), ("clear", verb, "The marks are lost")]
    title = f"{counted(len(marks), 'packet')} {'is' if len(marks) == 1 else 'are'} marked"
    return bool(await app.push_screen_wait(Choose(title, choices)))


def two_columns(rows: Sequence[tuple[str, str]]) -> list[Text]:
    width = min(max((cell_len(name) for name, _ in rows), default=0), 30)
    return [
        Text.assemble(" ", look.plain(name.ljust(width)), "  ", look.plain(about, "dim"))
        for name, about in rows
    ]

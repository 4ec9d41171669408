"""Loads a DBC file, a plugin or a profile into the running UI."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import PurePath

from textual.app import App

from analyzer.configure import with_dbc, with_plugin, with_profile
from analyzer.core.errors import BustapError, Warn
from analyzer.core.settings import Settings
from analyzer.ui.dialogs import Ask, Choose, may_clear_marks, paths_from
from analyzer.ui.session import Session
from dissectors.kit.wire import Medium

Change = Callable[[Settings, str, Warn], Settings]

# By flag: what it loads, how, and a hint.
_KINDS: dict[str, tuple[str, Change, str]] = {
    "--dbc": ("a DBC file", with_dbc, "FILE for every CAN bus, or BUS=FILE for one"),
    "--plugin": ("a plugin", with_plugin, "A Python file. It is run, so load only one you trust"),
    "--profile": ("a profile", with_profile, "A TOML file. It takes the place of the one in use"),
}


class Loading:
    """Its coroutines wait for the user, so they must run as workers."""

    def __init__(self, app: App[None], session: Session, show_busy: Callable[[str], None]) -> None:
        self._app, self._session, self._show_busy = app, session, show_busy
        # By flag. A file that is being edited is loaded again and again.
        self._last_answers: dict[str, str] = {}

    async def ask(self, flag: str) -> None:
        what, change, hint = _KINDS[flag]
        if flag == "--dbc" and self._session.settings.dbc_files:
            if not (way := await self._ask_way()):
                return
            change = partial(with_dbc, alone=way == "replace")
        if not await may_clear_marks(self._app, self._session.marks, "Decode again"):
            return
        answer: str | None = self._last_answers.get(flag)
        fault = ""
        while answer := await self._app.push_screen_wait(
            Ask(f"Load {what}", hint, answer or "", fault=fault, complete=paths_from)
        ):
            self._last_answers[flag] = answer
            try:
                await self._load(flag, change, os.path.expanduser(answer))
            except BustapError as error:
                fault = f"{error}\nNothing was changed."
            else:
                return

    async def _ask_way(self) -> str | None:
        names = ", ".join(PurePath(path).name for _, path, _ in self._session.settings.dbc_files)
        choices = [("replace", "Replace", names), ("add", "Add", "Keep what is loaded")]
        return await self._app.push_screen_wait(Choose("Load a DBC file", choices))

    async def _load(self, flag: str, change: Change, path: str) -> None:
        session = self._session
        usual = session.usual_settings
        self._show_busy("Loading…")
        try:
            settings = await asyncio.to_thread(change, session.settings, path, session.warn)
            if usual is session.settings:
                usual = settings
            else:
                # It may rest on a decoder that was learned, which holds for this source alone.
                with suppress(BustapError):
                    usual = await asyncio.to_thread(change, usual, path, session.warn)
        finally:
            self._show_busy("")
        in_vain = flag == "--dbc" and self._lacks_can()
        session.use(settings, f"{flag} {path}")
        session.usual_settings = usual
        if in_vain:
            session.warn(f"{path} is loaded, but there is no CAN bus for it to fit")
        else:
            self._app.notify(f"Loaded {path}")

    def _lacks_can(self) -> bool:
        if not (decoding := self._session.decoding):
            return False
        with decoding.lock:
            media = {each.channel.medium for each in decoding.pipeline.buses.values()}
        return media == {Medium.SERIAL}

"""Opening, starting, stopping, saving and quitting, and the questions that go with them."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from textual.app import App

from analyzer.core.errors import BustapError, Status
from analyzer.core.wording import counted
from analyzer.sources.opening import FILE_DETAILS, SourceSpec
from analyzer.ui.capture.feeds import Feed, SpooledFeed
from analyzer.ui.dialogs import Choose, may_clear_marks, save_as
from analyzer.ui.exporting import Exporting
from analyzer.ui.learning import learn
from analyzer.ui.loading import Loading
from analyzer.ui.picker import Picker
from analyzer.ui.session import Session

_START = "start"


class Control:
    """Each coroutine waits for the user, so it must run as a worker."""

    def __init__(self, app: App[None], session: Session, usual: SourceSpec) -> None:
        self._app, self._session = app, session
        # The command line's options, which also hold for a source that is picked later.
        self._usual = usual
        # What is taking its time, for the status bar.
        self.busy = ""
        self._start_failed = False
        self.exporting = Exporting(app, session)
        self._loading = Loading(app, session, partial(setattr, self, "busy"))

    async def open(self) -> None:
        error = text = ""
        agreed = False
        while picked := await self._app.push_screen_wait(
            Picker(self._session.settings.registry, error, text)
        ):
            if not (agreed := agreed or await self._may_discard("Open")):
                return
            spec = self._with_options(picked)
            if not (error := await self._start(spec, partial(self._session.open_feed, spec))):
                return
            text = " ".join([*picked.files, *picked.taps])

    async def start_or_stop(self) -> None:
        feed, decoding = self._session.feed, self._session.decoding
        if not feed or not decoding:
            await self.open()
        elif feed.running or not decoding.finished:
            feed.stop()
        elif isinstance(feed, SpooledFeed) and not feed.spec.taps:
            self._app.notify("A pipe cannot be read again; press o to open something else.")
        elif await self._may_discard("Start"):
            if error := await self._start(feed.spec, feed.again):
                self._session.warn(Status(error, _START), is_error=True)
                self._start_failed = True
            elif feed.spec.recording:
                self._session.warn(f"{feed.spec.recording} is closed; press s to save this run")

    async def save(self) -> bool:
        feed = self._session.feed
        if not isinstance(feed, SpooledFeed):
            in_file = "These packets are in a file already; x exports them."
            self._app.notify(in_file if feed else "Nothing is open.")
            return False

        async def write(path: str, _overwrite: bool) -> None:
            self.busy = "Saving…"
            try:
                await asyncio.to_thread(feed.save, Path(path))
            finally:
                self.busy = ""

        hint = "All that has arrived so far, as pcapng, whatever the filter"
        name = time.strftime("bustap-%Y%m%d-%H%M%S.pcapng")
        if not (path := await save_as(self._app, "Save as", hint, name, write, suffix=".pcapng")):
            return False
        if feed.spool.trimmed or feed.spool.failed:
            lacking = "newest" if feed.spool.failed else "oldest"
            self._session.warn(f"{path} is saved, but lacks the {lacking} traffic")
        else:
            self._app.notify(f"Saved {path}")
        return True

    async def export(self) -> None:
        await self.exporting.ask()

    async def learn(self) -> None:
        if await self._may_clear_marks("Learn, and decode again"):
            await learn(self._app, self._session, partial(setattr, self, "busy"))

    async def apply(self, flag: str, value: str) -> None:
        if not await self._may_clear_marks("Decode again"):
            return
        try:
            self._session.apply(flag, value)
            self._app.notify(f"Decoding again with {flag} {value}.")
        except BustapError as error:
            self._app.notify(str(error), severity="error")

    async def decode_as(self, bus: str, protocols: list[str]) -> None:
        if not await self._may_clear_marks("Decode again"):
            return
        try:
            self._session.decode_as(bus, protocols)
        except BustapError as error:
            self._session.warn(str(error), is_error=True)

    async def load(self, flag: str) -> None:
        await self._loading.ask(flag)

    async def quit(self) -> None:
        if await self.exporting.may_abandon() and await self._may_discard("Quit"):
            self._app.exit()

    def _with_options(self, picked: SourceSpec) -> SourceSpec:
        usual, first = self._usual, self._session.feed is None
        spec = replace(usual, files=picked.files, taps=picked.taps)
        plain = {name: getattr(SourceSpec, name) for name in FILE_DETAILS}
        if not first and (usual.files, usual.taps) != (picked.files, picked.taps):
            # They are facts about the first source, and would be false claims about another.
            spec = replace(spec, **plain, time_error=None)
        if picked.taps:
            spec = replace(spec, **plain)
        # The file of -w is for the first capture, which a later one must not overwrite.
        return spec if first and picked.taps else replace(spec, recording=None, recorder=None)

    async def _start(self, spec: SourceSpec, opening: Callable[[], Feed]) -> str:
        """Why it could not be opened, if so. The packets in sight then stay."""
        old, self.busy = self._session.feed, "Opening…"
        try:
            if old and old.spec.taps and spec.taps:
                # It may hold the same port.
                await asyncio.to_thread(old.free_taps)
            self._session.show(await asyncio.to_thread(opening))
        except BustapError as error:
            return str(error)
        finally:
            self.busy = ""
        if self._start_failed:
            self._start_failed = False
            self._session.warn(Status(f"{self._session.title} is open", _START, is_routine=True))
        return ""

    async def _may_clear_marks(self, verb: str) -> bool:
        return await may_clear_marks(self._app, self._session.marks, verb)

    async def _may_discard(self, verb: str) -> bool:
        if not await self._may_clear_marks(verb):
            return False
        feed = self._session.feed
        if not feed or not feed.unsaved:
            return True
        choices = [
            ("save", "Save first", "Stop, and write the capture to a file"),
            ("discard", f"{verb} without saving", "The packets are lost"),
            ("", "Cancel", ""),
        ]
        count = counted(self._session.held.end - 1, "packet")
        title = f"This capture of {count} is not saved"
        answer = await self._app.push_screen_wait(Choose(title, choices))
        if answer == "save":
            # Or what arrived during the saving would be lost without a word.
            await asyncio.to_thread(feed.free_taps)
            return await self.save()
        return answer == "discard"

"""Exporting: which packets, to which file, and how it went."""

import asyncio
import time
from functools import partial
from pathlib import PurePath

import numpy as np
from textual.app import App

from analyzer.core.errors import BustapError
from analyzer.core.files import check_writable
from analyzer.core.wording import counted
from analyzer.ui.capture.feeds import SpooledFeed
from analyzer.ui.dialogs import Choose, save_as
from analyzer.ui.session import Session
from analyzer.ui.store.extract import Abandoned, Extract
from analyzer.ui.store.sifting import Test
from analyzer.ui.terminal import piped_input
from analyzer.ui.widgets.packet_list import PacketList
from analyzer.writers.export.formats import FORMATS, format_of

_ENDINGS = " ".join(each.suffixes[0] for each in FORMATS.values())


class Exporting:
    """Its coroutines wait for the user, so they must run as workers."""

    def __init__(self, app: App[None], session: Session) -> None:
        self._app, self._session = app, session
        self._running: Extract | None = None

    @property
    def status(self) -> str:
        """For the status bar. Empty unless a file is being written."""
        return f"Exporting {self._running.progress:.0%}" if self._running else ""

    async def ask(self) -> None:
        if self._running:
            await self.may_abandon()
        elif not len(self._session.held):
            self._app.notify("There are no packets to export.")
        elif scope := await self._ask_scope():
            await self._ask_name(scope)

    async def may_abandon(self) -> bool:
        """Whether no export is being written any more."""
        if not (extract := self._running):
            return True
        choices = [("", "Let it finish", ""), ("abandon", "Abandon it", "No file is written")]
        if not await self._app.push_screen_wait(Choose("An export is being written", choices)):
            return False
        extract.abandoned = True
        return True

    async def _ask_scope(self) -> str | None:
        session, choices = self._session, []
        if session.filter_text:
            count = counted(len(session.selection), "packet")
            more = "" if session.selection.complete else " or more"
            choices.append(("filtered", "Filtered", f"{count}{more}: {session.filter_text}"))
        if marks := sum(each in session.held for each in session.marks):
            choices.append(("marked", "Marked", counted(marks, "packet")))
        choices.append(("all", "All", counted(len(session.held), "packet")))
        note = self._lack(session.held.dropped)
        if len(choices) == 1 and not note:
            return "all"
        return await self._app.push_screen_wait(
            Choose("Export", choices, note and f"It will lack {note}.")
        )

    async def _ask_name(self, scope: str) -> None:
        assert self._session.feed
        files = [each for each in self._session.feed.spec.files if each != "-"]
        stem = PurePath(files[0]).stem if files else time.strftime("bustap-%Y%m%d-%H%M%S")
        name, hint = f"{stem}-{scope}.pcapng", f"The ending picks the format: {_ENDINGS}"
        start = partial(self._start, scope)
        await save_as(self._app, f"Export {scope} packets as", hint, name, start, check=self._check)

    async def _start(self, scope: str, path: str, overwrite: bool) -> None:
        decoding = self._session.decoding
        assert decoding
        held, present = decoding.shown
        columns = tuple(self._app.query_one(PacketList).added_fields)
        extract = Extract(held, decoding.pipeline.history, present, self._test(scope), columns)
        self._running = extract
        self._app.run_worker(self._write(extract, path, overwrite), group="export")

    def _test(self, scope: str) -> Test | None:
        if scope == "marked":
            marks = list(self._session.marks)
            return lambda packets: np.isin(packets.number, marks)
        return self._session.selection.test if scope == "filtered" else None

    def _inputs(self) -> list[str]:
        assert self._session.feed
        spec = self._session.feed.spec
        files = [piped_input() if each == "-" else each for each in spec.files]
        return [*files, *filter(None, [spec.recording])]

    def _check(self, path: str) -> None:
        if path == "-":
            raise BustapError("Give the name of a file.")
        format_of(path)
        check_writable(path, overwrite=True, inputs=self._inputs())

    def _lack(self, dropped: int) -> str:
        """What the source has and an export from memory does not."""
        feed, decoding = self._session.feed, self._session.decoding
        assert feed
        assert decoding
        if dropped:
            way = "s saves" if isinstance(feed, SpooledFeed) else "`bustap export` reads"
            return f"the oldest {counted(dropped, 'packet')}, dropped from memory; {way} more"
        if not isinstance(feed, SpooledFeed) and not decoding.read_to_end:
            return "the part of the file that has not been read"
        return ""

    async def _write(self, extract: Extract, path: str, overwrite: bool) -> None:
        lack = self._lack(extract.held.dropped)
        remarks = [f"it lacks {lack}"] if lack else []
        write = partial(extract.write, overwrite=overwrite, inputs=self._inputs())
        try:
            count = await asyncio.to_thread(write, path, self._session.catalog, warn=remarks.append)
        except Abandoned:
            self._app.notify(f"The export to {path} was abandoned.")
        except Exception as error:
            # Not even a plugin's fault may end the UI, and a capture with it.
            cause = error if isinstance(error, BustapError) else f"{type(error).__name__}: {error}"
            self._session.warn(f"nothing was exported: {cause}", is_error=True)
        else:
            told = "; ".join([f"Exported {counted(count, 'packet')} to {path}", *remarks])
            self._app.notify(told, severity="warning" if remarks else "information")
            if remarks:
                self._session.warn(told)
        finally:
            # If the UI is ending, its thread must not keep the process waiting.
            extract.abandoned, self._running = True, None

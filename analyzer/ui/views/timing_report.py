"""Saves the audit so far as a report."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

import click
from textual.app import App

from analyzer.core.files import check_writable, whole_file
from analyzer.core.settings import EVERY_BUS
from analyzer.ui.dialogs import save_as
from analyzer.ui.session import Session
from analyzer.writers.reports.forms import form_of, render
from analyzer.writers.reports.report import Input, Report, options_given

_UNFINISHED = "the input was not read to its end"


async def save_report(app: App[Any], session: Session, warnings: Sequence[str]) -> None:
    """It waits for the user, so it must run as a worker."""
    feed, decoding = session.feed, session.decoding
    if not feed or not decoding:
        app.notify("Nothing is open.")
        return
    spec = feed.spec
    files = [*spec.files, *filter(None, [spec.recording])]
    protected = [*files, *filter(None, [session.settings.profile.path])]
    options = _options(session)

    def check(path: str) -> None:
        form_of(path)
        check_writable(path, overwrite=True, inputs=protected)

    def write(path: str, overwrite: bool) -> None:
        with decoding.lock:
            finished, results = decoding.read_to_end, decoding.pipeline.audit()
        inputs = [Input(each) for each in spec.taps]
        # The digest of a whole file would vouch for a verdict on a part of it.
        inputs += [Input.of_file(each, {}) if finished else Input(each) for each in files]
        is_partial = not finished and not spec.taps
        report = Report(results, inputs, options, [*warnings, *[_UNFINISHED] * is_partial])
        with whole_file(path, overwrite=overwrite, inputs=protected) as file:
            file.write(render(report, form_of(path)).encode())

    hint = "The audit so far, as .html, .json, .xml (JUnit) or .txt"
    name = time.strftime("bustap-%Y%m%d-%H%M%S.html")

    async def in_thread(path: str, overwrite: bool) -> None:
        await asyncio.to_thread(write, path, overwrite)

    if path := await save_as(app, "Save the report as", hint, name, in_thread, check=check):
        app.notify(f"Saved {path}")


def _options(session: Session) -> list[str]:
    """Those of the command line, but with the protocols as they are chosen now."""
    assert session.feed
    command = click.get_current_context(silent=True)
    chosen = [
        name if bus == EVERY_BUS else f"{bus}={name}"
        for bus, names in session.settings.decode_as.items()
        for name in names
    ]
    typed = {**(command.params if command else {}), "decode_as": chosen}
    return list(options_given(session.feed.spec, session.count, typed))

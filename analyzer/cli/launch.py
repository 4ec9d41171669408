"""From the command line to the running UI, and back."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from analyzer.cli.commentary import warn
from analyzer.core.errors import BustapError
from analyzer.core.signals import leaving_on_signals
from analyzer.ui.capture.feeds import Opener, SpooledFeed, open_feed
from analyzer.ui.session import Session
from analyzer.ui.terminal import claim_terminal

if TYPE_CHECKING:
    from analyzer.cli.options import Job

# A file or pipe that fails at its first bytes gets a plain message. A slow one does not hold us up.
_SECONDS_FOR_FIRST_BATCH = 1
# While a file loads, the UI waits this long for each of its turns. The default is 5 ms.
SWITCH_SECONDS = 0.001


def launch(job: "Job", display_filter: str | None, opener: Opener = open_feed) -> None:
    session, spec = Session(job.settings, count=job.count), job.source
    job.notices.also_tell(session.warn)
    session.set_filter(display_filter or "")
    claim_terminal(reads_stdin="-" in spec.files)

    from analyzer.ui.app import BustapApp

    sys.setswitchinterval(SWITCH_SECONDS)
    app = BustapApp(session, spec)

    def leave() -> None:
        app.must_leave = True

    with leaving_on_signals(leave, session.close):
        try:
            if spec.files or spec.taps:
                session.show(session.open_feed(spec, opener))
                _raise_early_failure(session)
            app.run()
            if session.unsaved and app.return_code:
                _rescue(session)
            elif session.unsaved and app.must_leave:
                warn("stopped by a signal, so the capture is not saved; -w FILE records as it runs")
        finally:
            session.close()
    if spec.recording and session.feed and not session.feed.error:
        warn(f"the recording is {spec.recording}")
    if session.feed and session.feed.error:
        raise session.feed.error
    if app.return_code:
        sys.exit(app.return_code)


def _rescue(session: Session) -> None:
    """A fault in the UI must not cost the user a capture."""
    assert isinstance(session.feed, SpooledFeed)
    path = Path(tempfile.mkdtemp(prefix="bustap-rescued-"), "capture.pcapng")
    session.feed.free_taps()
    session.feed.save(path)
    warn(f"the UI failed; the capture is saved as {path}")


def _raise_early_failure(session: Session) -> None:
    decoding = session.decoding
    assert decoding
    decoding.begun.wait(_SECONDS_FOR_FIRST_BATCH)
    if isinstance(decoding.error, BustapError) and not len(decoding.store.snapshot):
        raise decoding.error

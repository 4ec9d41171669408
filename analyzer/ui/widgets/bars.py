"""The bars that every view has: the tabs above it, and the capture's state and the keys below."""

from collections.abc import Sequence

from rich.style import Style
from rich.text import Text
from textual.widget import Widget

from analyzer.core.wording import counted
from analyzer.ui import look
from analyzer.ui.capture.feeds import SpooledFeed
from analyzer.ui.capture.replay import ReplayFeed
from analyzer.ui.session import Session

_BAR_CELLS = 8
# A live filter is often a batch or two behind, which is not worth a progress bar.
_PACKETS_BEHIND = 10_000


class Bar(Widget):
    """One line with a left and a right part. It is redrawn only when it changes."""

    DEFAULT_CSS = "Bar { height: 1; background: $panel; }"
    ALLOW_SELECT = False

    def __init__(self) -> None:
        super().__init__()
        self.auto_links = False
        self._parts = Text(), Text()

    def render(self) -> Text:
        """Where they do not both fit, the left is cut short."""
        left, right = self._parts[0].copy(), self._parts[1]
        left.truncate(max(self.size.width - right.cell_len, 0), overflow="ellipsis", pad=True)
        return Text.assemble(left, right, no_wrap=True)

    def put(self, left: Text, right: Text) -> None:
        # Text.assemble turns a part's own style into a span, which comparing texts takes in.
        parts = Text.assemble(left), Text.assemble(right)
        if parts != self._parts:
            self._parts = parts
            self.refresh()


class TabBar(Bar):
    def show(self, titles: Sequence[str], current: int, source: str) -> None:
        """A view without a title has no tab, and keeps its number."""
        tabs, shown = Text(), {index: title for index, title in enumerate(titles) if title}
        all_fit = sum(len(each) + 3 for each in shown.values()) <= self.size.width
        gap = " " * (sum(len(each) + 4 for each in shown.values()) + 10 <= self.size.width)
        for index, title in shown.items():
            style = Style(color=look.BLUE, bold=True, reverse=True) if index == current else Style()
            tab = Text.assemble(
                (
                    f" {index + 1}{gap or ' ' * (all_fit or index == current)}",
                    "" if index == current else look.FAINT,
                )
            )
            if all_fit or index == current:
                tab.append(title + gap)
            tab.stylize_before(style + Style.on(click=f"app.view({index})"))
            tabs += tab
        if tabs.cell_len + 20 < self.size.width:
            tabs = Text.assemble((" bustap ", f"bold {look.BLUE}"), tabs)
        name = look.plain(source, look.FAINT)
        room = self.size.width - tabs.cell_len - 2
        name.truncate(max(room, 1), overflow="ellipsis")
        self.put(tabs, Text.assemble(name, " ") if room > 4 else Text())


class KeyBar(Bar):
    """The keys that work now, as many as fit whole. Textual's footer cuts one in half."""

    DEFAULT_CSS = "KeyBar { background: $background; }"

    _shown_for: object = None

    def show(self) -> None:
        bindings = [each.binding for each in self.screen.active_bindings.values()]
        if (bindings, self.size) == self._shown_for:
            return
        self._shown_for = bindings, self.size
        keys, actions = Text(), set()
        for binding in bindings:
            if not binding.show or binding.action in actions:
                continue
            actions.add(binding.action)
            key = self.app.get_key_display(binding)
            label = Text.assemble(
                (key, f"bold {look.BLUE}"), (f" {binding.description} ", look.FAINT)
            )
            label.stylize(Style.on(click=f"app.simulate_key({binding.key!r})"))
            if keys.cell_len + label.cell_len - 1 <= self.size.width:
                keys += label
        keys.rstrip()
        self.put(keys, Text())


class StatusBar(Bar):
    def show(self, session: Session, busy: str) -> None:
        if not session.decoding:
            self.put(Text(f" {busy or 'No source; press o to open one'}"), Text())
            return
        for words, bar in ((True, True), (False, True), (False, False)):
            left = Text.assemble(" ", _state(session, bar), "  ", busy or _counts(session))
            right = Text.assemble(_problems(session, words), "  ", _losses(session), " ")
            if left.cell_len + right.cell_len < self.size.width:
                break
        self.put(left, right)


def _progress(word: str, share: float, bar: bool) -> Text:
    if not bar:
        return Text(f"{word} {share:.0%}")
    done = round(share * _BAR_CELLS)
    return Text.assemble(
        f"{word} ", ("█" * done, look.BLUE), ("░" * (_BAR_CELLS - done), look.FAINT),
        f" {share:.0%}",
    )  # fmt: skip


def _state(session: Session, bar: bool) -> Text:
    feed, decoding = session.feed, session.decoding
    assert feed
    assert decoding
    if decoding.error:
        return Text("✗ Failed", f"bold {look.RED}")
    if (progress := decoding.progress) is not None and not decoding.finished:
        return _progress("Loading", progress, bar)
    if session.held.end - session.selection.tested > _PACKETS_BEHIND:
        return _progress("Filtering", session.selection.progress, bar)
    if isinstance(feed, ReplayFeed):
        return Text("Replay", f"bold {look.BLUE}")
    if feed.running:
        word = "Recording" if feed.spec.recording else "Live" if feed.spec.taps else "Reading"
        return Text(f"● {word}", f"bold {look.GREEN}")
    if isinstance(feed, SpooledFeed):
        return Text("■ Stopped" if feed.spec.taps else "■ Ended", f"bold {look.AMBER}")
    return Text("File", f"bold {look.BLUE}")


def _counts(session: Session) -> str:
    counts = counted(len(session.held), "packet")
    if session.filter_text:
        counts = f"{len(session.selection):,} of {counts}"
    return counts + (f", {len(session.marks):,} marked" if session.marks else "")


def _problems(session: Session, words: bool) -> Text:
    assert session.decoding
    totals, text = session.decoding.totals, Text()
    counts = {
        "error": f"{totals.damaged:,} damaged",
        "violation": counted(totals.violations, "violation"),
    }
    for kind, phrase in counts.items():
        sign, colour, _ = look.PROBLEMS[kind]
        count = phrase.split()[0]
        text.append(
            f"  {sign} {phrase if words else count}", look.FAINT if count == "0" else colour
        )
    return text


def _losses(session: Session) -> Text:
    """Traffic that never reached the list, and packets that have left it."""
    assert session.decoding
    totals, dropped = session.decoding.totals, session.held.dropped
    text = Text()
    if not totals.losses:
        text.append("no loss", look.FAINT)
    else:
        amount = f" of {totals.lost.total():,}" if totals.lost.total() else ""
        text.append(counted(totals.losses, "loss") + amount, f"bold {look.RED}")
    return text.append(f"  dropped {dropped:,}", f"bold {look.AMBER}" if dropped else look.FAINT)

"""Ways to another packet: by problem, reply, search, number or mark."""

import asyncio
from functools import partial
from typing import Any

import numpy as np
from textual.binding import Binding

from analyzer.core.packets import NO_REQUEST
from analyzer.ui.dialogs import Ask, may_clear_marks
from analyzer.ui.store.finding import finder, has_problem
from analyzer.ui.store.sifting import Test
from analyzer.ui.views.base import View
from analyzer.ui.widgets.packet_list import PacketList

# The second keys are Wireshark's.
JUMP_BINDINGS = (
    Binding("e", "jump('problem')", "Problem"),
    Binding("E", "jump('problem', True)", show=False),
    Binding("r", "jump('partner')", "Reply"),
    Binding("ctrl+f", "jump('find')", "Find"),
    Binding("n,ctrl+n", "jump('find_again')", show=False),
    Binding("N,ctrl+b", "jump('find_again', True)", show=False),
    Binding("g,ctrl+g", "jump('go_to')", show=False),
    Binding("m", "jump('mark')", show=False),
    Binding("M", "jump('clear_marks')", show=False),
    Binding("right_square_bracket", "jump('next_mark')", show=False),
    Binding("left_square_bracket", "jump('next_mark', True)", show=False),
)
_NOWHERE = 0
_GROUP = "search"


class Jumps:
    def __init__(self, view: View, packets: PacketList) -> None:
        self._view, self._list, self._session = view, packets, view.session
        self._wanted = ""

    @property
    def searching(self) -> bool:
        return any(each.group == _GROUP and not each.is_finished for each in self._view.workers)

    def cancel(self) -> None:
        self._view.workers.cancel_group(self._view, _GROUP)

    def problem(self, backwards: bool = False) -> None:
        # In a live list, the problem of interest is the one that just went by.
        so_far = " so far" if self._session.feed and self._session.feed.running else ""
        self._search(has_problem, backwards or self._list.following, f"has a problem{so_far}")

    def partner(self) -> None:
        number, held = self._list.cursor, self._session.held
        if number is None or number not in held:
            return
        request = int(held.take([number]).request[0])
        partners = held.replies_to(number) if request == NO_REQUEST else [request]
        if partners:
            self._view.post_message(View.ShowPacket(partners[0]))
        else:
            self._view.notify(f"Packet {number} has no request or reply.")

    def find(self) -> None:
        def entered(text: str | None) -> None:
            if text:
                self._wanted = text
                self.find_again(self._list.following)

        hint = "A display filter, bytes such as c0 64, or words of the summary"
        self._view.app.push_screen(Ask("Find", hint, self._wanted), entered)

    def find_again(self, backwards: bool = False) -> None:
        if not self._wanted:
            self.find()
            return
        self._list.wanted = wanted = finder(self._wanted, self._session.catalog)
        self._view.catch_up()
        self._search(wanted.test, backwards, f"matches {wanted.taken_for} {self._wanted}")

    def go_to(self) -> None:
        held = self._session.held

        def check(text: str) -> str | None:
            digits = text.replace(",", "")
            return None if digits.isdecimal() and len(digits) < 19 else "Type a packet's number."

        def entered(text: str | None) -> None:
            if text:
                self._view.post_message(View.ShowPacket(int(text.replace(",", ""))))

        hint = f"From {held.first} to {held.end - 1}" if len(held) else "There are no packets"
        self._view.app.push_screen(Ask("Go to packet", hint, check=check), entered)

    def mark(self) -> None:
        if self._list.cursor is not None:
            self._list.pause()
            self._session.marks ^= {self._list.cursor}
            self._list.refresh()

    def clear_marks(self) -> None:
        async def ask() -> None:
            if await may_clear_marks(self._view.app, self._session.marks, "Clear the marks"):
                self._session.marks.clear()
                self._list.refresh()

        self._view.run_worker(ask())

    def next_mark(self, backwards: bool = False) -> None:
        marks = list(self._session.marks)
        self._search(lambda packets: np.isin(packets.number, marks), backwards, "is marked")

    def _search(self, test: Test, backwards: bool, what: str) -> None:
        # Not a coroutine yet, since the next key may cancel it before it starts.
        search: Any = partial(self._searching, test, backwards, what)
        self._view.run_worker(search, group=_GROUP, exclusive=True)

    async def _searching(self, test: Test, backwards: bool, what: str) -> None:
        selection, start = self._session.selection, self._list.cursor or 0
        # The newest packet of a live list is not selected yet, so it can be found too.
        start += self._list.following and backwards
        steps, found = selection.search(test, start, backwards=backwards), None
        while found is None:
            found = await asyncio.to_thread(next, steps, _NOWHERE)
        if found == _NOWHERE:
            self._view.notify(f"No {'shown ' * bool(self._session.filter_text)}packet {what}.")
            return
        while selection is self._session.selection and selection.tested <= found:
            await asyncio.sleep(0.02)
        if found == start:
            self._view.notify(f"No other packet {what}.")
        elif (found > start) == backwards:
            self._view.notify(f"Went on from the {'end' if backwards else 'start'}.", timeout=2)
        self._view.post_message(View.ShowPacket(found))

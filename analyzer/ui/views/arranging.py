"""The user's columns in the packet list, and its order."""

from analyzer.core.errors import BustapError
from analyzer.ui.dialogs import Ask, Choose
from analyzer.ui.preferences import Remembered
from analyzer.ui.store.sorting import Order, Sorting, SortKey
from analyzer.ui.views.background import Repeated
from analyzer.ui.views.base import View
from analyzer.ui.widgets.packet_list import PacketList

_SECONDS_BETWEEN_SORTS = 1.0
_AS_CAPTURED = SortKey("frame.number")


class Arranging:
    def __init__(self, view: View, packets: PacketList) -> None:
        self._view, self._list, self._session = view, packets, view.session
        self._columns = Remembered("columns", view.session.warn)
        self._sorting: Sorting | None = None
        self._work: Repeated[Order | None] | None = None
        packets.set_fields(self._columns.texts)

    @property
    def sorting(self) -> bool:
        """Whether the list is not yet in the order that was asked for."""
        return self._list.sort is not None and self._list.shown is self._session.selection

    def toggle_column(self, name: str) -> None:
        if name in self._columns.texts:
            self._columns.remove(name)
            self._view.notify(f"{name} is no longer a column.")
            if self._list.sort and self._list.sort.field == name:
                self.sort(None)
        else:
            self._columns.add(name)
            self._view.notify(f"{name} is a column, from the first packet in sight that has it.")
        self._list.set_fields(self._columns.texts)

    def add_column(self) -> None:
        def check(name: str) -> str | None:
            try:
                self._session.catalog[name]
            except BustapError as error:
                return str(error)
            return f"{name} is a column already." if name in self._columns.texts else None

        def complete(start: str) -> list[str]:
            return [each.name for each in self._session.catalog if each.name.startswith(start)]

        hint = "A field's name, such as can.id or frame.device"
        question = Ask("Add a column", hint, check=check, complete=complete)
        self._view.app.push_screen(question, self._toggle_chosen)

    def remove_column(self) -> None:
        if not (choices := [(name, name, "") for name in self._columns.texts]):
            self._view.notify("No column was added. C adds the selected field.")
            return
        self._view.app.push_screen(Choose("Remove a column", choices), self._toggle_chosen)

    def choose_sort(self, descending: bool = False) -> None:
        def chosen(name: str | None) -> None:
            if name:
                self.sort(SortKey(name, descending))

        choices = [(name, title, name) for name, title in self._list.sortable.items()]
        title = f"Sort, {'largest' if descending else 'smallest'} first"
        self._view.app.push_screen(Choose(title, choices), chosen)

    def next_sort(self, name: str) -> None:
        """Rising, then falling, then as captured."""
        now = self._list.sort or _AS_CAPTURED
        if now.field != name:
            self.sort(SortKey(name))
        else:
            self.sort(None if now.descending else SortKey(name, descending=True))

    def sort(self, key: SortKey | None) -> None:
        self._list.set_sort(None if key == _AS_CAPTURED else key)
        self._cancel()
        self._view.catch_up()

    def catch_up(self) -> None:
        key, selection = self._list.sort, self._session.selection
        if not key or (self._sorting and self._sorting.selection is not selection):
            self._cancel()
        if not key:
            return
        if not self._work:
            self._sorting = Sorting(selection, self._session.catalog, key)
            self._work = Repeated(self._sorting.order, _SECONDS_BETWEEN_SORTS)
        order = self._work.poll(again=self.sorting or not self._list.shown.complete)
        if order is not None:
            self._list.set_order(order)

    def _cancel(self) -> None:
        if self._sorting:
            self._sorting.cancelled = True
        self._sorting = self._work = None

    def _toggle_chosen(self, name: str | None) -> None:
        if name:
            self.toggle_column(name)

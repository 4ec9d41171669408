"""The Devices view: a row for each device with its latest values, and all those of one."""

from typing import ClassVar, cast

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from analyzer.analysis.devices.identity import RawByte
from analyzer.analysis.devices.state import Device, Reading
from analyzer.analysis.devices.tally import MOST_DEVICES, Devices, Roster
from analyzer.analysis.devices.trace import is_numeric
from analyzer.core.settings import Settings
from analyzer.core.wording import counted
from analyzer.ui import look
from analyzer.ui.capture.decoding import Decoding, Tally
from analyzer.ui.session import Session
from analyzer.ui.views.background import Gathering
from analyzer.ui.views.device_rows import DeviceRows, ReadingRows, facts
from analyzer.ui.views.packets import PacketsView
from analyzer.ui.views.plot import PlotView
from analyzer.ui.views.summing import SummingView
from analyzer.ui.widgets.divider import Divider
from analyzer.ui.widgets.listing import Listing

# While the devices have the focus, their values get at least this many lines.
_FEWEST_VALUE_LINES = 5
_NO_VALUES = "Its packets hold no named values. Ctrl+P loads a DBC file or a plugin."


class DevicesView(SummingView[Roster]):
    TITLE = "Devices"
    KEYS = (
        ("↑ ↓", "Choose a device, or one of its values"),
        ("Enter", "Filter the list on the device; go to the value's packet"),
        ("Tab  Esc", "To all the device's values; back"),
        ("p", "Plot the value"),
        ("✗  △", "Does not answer; has an alarm, or has fallen silent"),
        ("underlined  →", "Has just changed; was sent to the device"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("p", "plot", "Plot"),
        Binding("escape", "focus_devices", show=False),
    ]
    DEFAULT_CSS = "DevicesView #values { height: 1fr; }"
    SECONDS_BETWEEN = 0.25

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._devices, self._values = Listing("devices"), Listing("values")
        self._divider = Divider()
        # What is drawn, which the cursors point into.
        self._roster = Roster([])
        self._readings: list[Reading] = []

    @classmethod
    def make_tally(cls, settings: Settings) -> Tally:
        return Gathering(Devices())

    def compose(self) -> ComposeResult:
        yield from (self._devices, self._divider, self._values)

    def sum_up(self, decoding: Decoding) -> Roster:
        tally = cast(Gathering[Devices], decoding.tallies[DevicesView])
        roster, feed = tally.up_to_date().roster(), self.session.feed
        if roster.latest is None or not feed:
            return roster
        # Time goes on without packets on a tap, and while a replay plays. A file's ends with them.
        if feed.spec.taps:
            return roster._replace(latest=roster.latest + tally.quiet_for)
        if feed.paced and decoding.now is not None and not decoding.read_to_end:
            return roster._replace(latest=max(roster.latest, decoding.now))
        return roster

    def draw(self) -> None:
        self._roster = self.summary or Roster([])
        devices, now, _ = self._roster
        rows = DeviceRows(devices, now, self.size.width, list(self.session.catalog.protocols))
        notice = "No packet has named a device so far. The Buses view says what was heard."
        self._devices.show(rows.heading(), [each.id for each in devices], rows.row, notice)
        self._draw_values()

    def action_plot(self) -> None:
        if not (device := self._device):
            return
        readings = self._readings[self._values.index :]
        if self._devices.has_focus:
            readings = [each for each in readings if is_numeric(each.field) and not each.is_list]
        if not readings:
            self.notify("This device has no value to plot.")
        else:
            # The same byte of other identifiers has nothing to do with it.
            alone = isinstance(readings[0].field, RawByte)
            self.sibling(PlotView).plot(readings[0].field, device.id, alone=alone)

    def action_focus_devices(self) -> None:
        self.take_focus()

    def on_descendant_focus(self) -> None:
        self._share_height()

    @property
    def _device(self) -> Device | None:
        devices = self._roster.devices
        return devices[self._devices.index] if devices else None

    @on(Listing.Moved)
    def _follow_cursor(self) -> None:
        if self._devices.has_focus:
            self._values.rewind()
            self._draw_values()

    @on(Listing.Chosen)
    def _go_to_packets(self) -> None:
        if self._values.has_focus and self._readings:
            self.post_message(self.ShowPacket(self._readings[self._values.index].number))
        elif (device := self._device) and (decoding := self.session.decoding):
            packets = self.sibling(PacketsView)
            packets.bring_up()
            packets.apply_filter(device.id.filter_text(with_bus=len(decoding.bus_names) > 1))

    def _draw_values(self) -> None:
        device, roster = self._device, self._roster
        self._values.display = self._divider.display = device is not None
        if device:
            rows = ReadingRows(device, roster.latest, self.size.width)
            self._readings = rows.readings
            keys = [(each.field.name, each.field.title, each.reported) for each in rows.readings]
            self._values.show(rows.heading(), keys, rows.row, _NO_VALUES)
            count = Text(counted(len(roster.devices), "device"), look.FAINT)
            if roster.left_out:
                count = Text(f"only the first {MOST_DEVICES:,} devices", look.AMBER)
            about = f"on {device.id.bus}: {', '.join(facts(device))}"
            self._divider.show(device.id.label, about, count)
        self._share_height()

    def _share_height(self) -> None:
        height, count = self.size.height - 1, len(self._roster.devices)
        wanted = len(self._readings) + 1 if self._values.has_focus else 0
        for_values = max(min(wanted, height - 4), height // 3, _FEWEST_VALUE_LINES)
        self._devices.set_height(max(min(count + 1, height - for_values), 2))

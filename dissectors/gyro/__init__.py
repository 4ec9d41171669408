"""The OIUS-1000 gyro's stream frames, sent in its modes II and III."""

from collections.abc import Sequence
from itertools import product

from dissectors.gyro import messages
from dissectors.gyro.decoder import GyroDecoder
from dissectors.gyro.framer import LENGTHS, MOST_DEVICES, GyroFramer
from dissectors.gyro.messages import LAYOUTS, Layout, Variant
from dissectors.gyro.timing import RULES
from dissectors.kit.codecs import ByteOrder
from dissectors.kit.decoding import Decoder, WirePackets
from dissectors.kit.fields import Field
from dissectors.kit.framing import Framer
from dissectors.kit.messages import Message
from dissectors.kit.options import Option, nonzero_number, one_of, whole_number
from dissectors.kit.protocol import Notes, SerialProtocol
from dissectors.kit.wire import Line
from dissectors.ssp.messages import SHORTEST_PERIODS, STREAM_LAYOUT

_ORDERS: tuple[ByteOrder, ...] = ("little", "big")


class Gyro(SerialProtocol):
    name = "gyro"
    title = "OIUS-1000 gyro: stream frames"
    lines = tuple(Line(baud, stop_bits=2) for baud in SHORTEST_PERIODS)
    siblings = ("ssp",)
    device_noun = "gyro"
    rules = RULES
    options = (
        Option("scale", "°/s for one count; gives gyro.rate", nonzero_number),
        Option("devices", "how many gyros take turns", whole_number(1, MOST_DEVICES), 1),
        Option("layout", "what follows the rate: rate (nothing), temperature, counter or both",
               one_of(*LAYOUTS)),
        Option("byte_order", "little or big", one_of(*_ORDERS)),
        Option("crc_covers", "rate or all", one_of("rate", "all")),
        Option("crc_start", "0xffff or 0", one_of("0xffff", "0")),
    )  # fmt: skip

    @property
    def fields(self) -> Sequence[Field]:
        return messages.FIELDS

    def framers(self) -> Sequence[Framer]:
        layout = self.settings["layout"]
        framers = []
        for order, start, covers, length in product(
            [each for each in _ORDERS if self._allows("byte_order", each)],
            [each for each in ("0xffff", "0") if self._allows("crc_start", each)],
            [each for each in ("rate", "all") if self._allows("crc_covers", each)],
            [LAYOUTS[layout].length] if layout else LENGTHS,
        ):
            variant = Variant(order, covers == "all", start == "0")
            framers.append(GyroFramer(length, variant, self.settings["devices"]))
        return framers

    def _allows(self, option: str, value: str) -> bool:
        return self.settings[option] in (None, value)

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        assert isinstance(framer, GyroFramer)
        return GyroDecoder(
            self._layout(framer, notes),
            framer.crc_variant.order,
            self.settings["scale"],
            self.settings["devices"],
        )

    def lone_message(
        self, framer: Framer, frame: WirePackets, shape: str, is_reply: bool
    ) -> Message:
        assert isinstance(framer, GyroFramer)
        return messages.sample(LAYOUTS[shape], framer.crc_variant.order)

    def _layout(self, framer: GyroFramer, notes: Notes) -> Layout:
        if self.settings["layout"]:
            return LAYOUTS[self.settings["layout"]]
        if STREAM_LAYOUT.name in notes:
            noted = Layout.from_register(notes[STREAM_LAYOUT.name])
            if noted.length == framer.length:
                return noted
        extra_word = "counter" if framer.word_counts_up else "temperature"
        return LAYOUTS[{8: "rate", 10: extra_word, 12: "both"}[framer.length]]

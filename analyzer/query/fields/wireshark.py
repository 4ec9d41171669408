"""Wireshark's names for what we have. Each is present just where tshark 4.0 has it.

Filters and -e take them, but no list shows them, since each has a name of ours.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from analyzer.query.fields.column import Column, objects
from analyzer.query.fields.frame import FRAME_FIELDS, FrameField, has_payload
from analyzer.query.fields.summaries import summaries
from dissectors.kit.fields import Field
from dissectors.kit.wire import Flag

_OURS = {each.field.name: each for each in FRAME_FIELDS}
# By their bit in an error frame's identifier: the field, and its words in the Info column.
_ERROR_CLASSES = (
    ("tx_timeout", "Transmit timeout"),
    ("lostarb", "Lost arbitration"),
    ("ctrl", "Controller problems"),
    ("prot", "Protocol violation"),
    ("trx", "Transceiver status"),
    ("ack", "No acknowledgement"),
    ("busoff", "Bus off"),
    ("buserror", "Bus error"),
    ("restarted", "Controller restarted"),
)


def can_frames(packets: Packets, *, having: int = 0, without: int = 0) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = packets.is_can & (packets.flags & (having | without) == having)
    return found


def renamed(ours: str, name: str, *, without: int = 0) -> FrameField:
    """Absent from the CAN frames that have one of the flags `without`."""
    known = _OURS[ours]

    def read(packets: Packets) -> Column:
        column = known.read(packets)
        kept = packets.flags[column.rows] & without == 0
        return Column(column.rows[kept], column.values[kept])

    return replace(known, field=replace(known.field, name=name), read=read)


def _error_class(bit: int, name: str, title: str) -> FrameField:
    return FrameField(
        Field(f"can.err.{name}", title, bool),
        lambda p: Column.where(can_frames(p, having=Flag.ERROR_FRAME), p.can_id >> bit & 1 != 0),
    )


def _can_info(can_id: int, flags: int, length: int) -> str:
    if flags & Flag.ERROR_FRAME:
        classes = [title for bit, (_, title) in enumerate(_ERROR_CLASSES) if can_id >> bit & 1]
        if can_id >> len(_ERROR_CLASSES):
            classes.append("Reserved")
        return f"ERR: {', '.join(classes)}" if classes else "ERR"
    kind = "Ext. ID" if flags & Flag.EXTENDED else "ID"
    remote = "(Remote Transmission Request)" if flags & Flag.REMOTE else ""
    return f"{kind}: {can_id} (0x{can_id:x}), Length: {length}{remote}"


def _info(packets: Packets) -> Column:
    texts, is_can = np.empty(len(packets), object), packets.is_can
    frames = packets.take(is_can).as_recorded
    parts = (frames.can_id.tolist(), frames.flags.tolist(), frames.length.tolist())
    texts[is_can] = objects(list(map(_can_info, *parts)))
    texts[~is_can] = objects(summaries(packets.take(~is_can)).tolist())
    return Column.whole(texts)


def _protocol(packets: Packets) -> Column:
    texts = objects([each.protocol.name.upper() for each in packets.kinds]).take(packets.kind)
    texts[packets.is_can] = "CAN"
    texts[can_frames(packets, having=Flag.FD)] = "CANFD"
    return Column.whole(texts)


def _list_column(title: str, read: Callable[[Packets], Column]) -> list[FrameField]:
    """Wireshark 4.2 took to writing these names in lower case."""
    names = (f"_ws.col.{title}", f"_ws.col.{title.lower()}")
    return [FrameField(Field(name, title, str), read) for name in names]


WIRESHARK_FIELDS = (
    renamed("frame.time", "frame.time_epoch"),
    renamed("frame.bus", "frame.interface_name"),
    renamed("can.extended", "can.flags.xtd", without=Flag.ERROR_FRAME),
    renamed("can.remote", "can.flags.rtr", without=Flag.ERROR_FRAME | Flag.FD),
    renamed("can.error", "can.flags.err", without=Flag.FD),
    renamed("can.brs", "canfd.flags.brs"),
    renamed("can.esi", "canfd.flags.esi"),
    *(_error_class(bit, *each) for bit, each in enumerate(_ERROR_CLASSES)),
    FrameField(
        Field("data.len", "Data length", int, "bytes"),
        lambda p: Column.where(has_payload(p), p.as_recorded.length),
    ),
    *_list_column("Info", _info),
    *_list_column("Protocol", _protocol),
)
# Names that we lack, in lower case, with what to write in their place.
NEAREST_OF_OURS = {
    "canfd": "can.fd == 1",
    "can.dlc": "can.len",
    "can.data": "data.data",
    "frame.cap_len": "frame.len",
    "frame.protocols": "frame.protocol",
    "_ws.col.no.": "frame.number",
    "_ws.col.time": "frame.time_relative",
    "_ws.col.length": "frame.len",
    "_ws.col.source": "frame.device",
    "_ws.malformed": "frame.errors",
    "_ws.expert": "frame.warnings",
}

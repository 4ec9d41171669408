"""Every field and protocol by name, and how to get its column from a table of packets."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analyzer.core.errors import BustapError
from analyzer.core.packets import Packets
from analyzer.query.fields.column import Column, protocol_column
from analyzer.query.fields.frame import FIELDS_ON_REQUEST, FLAG_WARNINGS, FRAME_FIELDS
from analyzer.query.fields.wireshark import NEAREST_OF_OURS, WIRESHARK_FIELDS
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.fields import Field
from dissectors.kit.protocol import Protocol
from dissectors.kit.reassembly import REASSEMBLED
from dissectors.kit.table import groups
from dissectors.kit.wire import Damage
from dissectors.registry import Registry
from dissectors.unclaimed import RAW_CAN, RAW_SERIAL

_LISTED = (*FRAME_FIELDS, *FIELDS_ON_REQUEST)
_COMMON_FIELDS = {each.name: each for each in (*(n.field for n in _LISTED), REASSEMBLED)}
_RAW = {each.name: each for each in (RAW_CAN, RAW_SERIAL)}


class _Protocols(Mapping[str, Protocol]):
    """By name, with the raw ones. Its keys import none of them."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._names = registry, (*registry.names, *_RAW)

    def __getitem__(self, name: str) -> Protocol:
        return _RAW.get(name) or self._registry[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Catalog:
    def __init__(self, registry: Registry) -> None:
        self.given = registry.given
        self.protocols: Mapping[str, Protocol] = _Protocols(registry)
        self._registry = registry
        self._by_protocol: dict[str, dict[str, Field]] = {}
        # The fields that belong to no protocol. Slices join them as they are asked for.
        self._readers = {each.field.name: each for each in (*_LISTED, *WIRESHARK_FIELDS)}

    def _fields_of(self, protocol: str) -> dict[str, Field]:
        if protocol not in self._by_protocol:
            fields = self._registry[protocol].fields
            self._by_protocol[protocol] = {each.name: each for each in fields}
        return self._by_protocol[protocol]

    @cached_property
    def _fields(self) -> dict[str, Field]:
        """All of them, which takes every protocol's import."""
        fields = dict(_COMMON_FIELDS)
        for protocol in self._registry.names:
            fields |= self._fields_of(protocol)
        return fields

    def __iter__(self) -> Iterator[Field]:
        return iter(self._fields.values())

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def __getitem__(self, name: str) -> Field:
        """A slice, such as `frame.raw[1]`, is a field too."""
        if "[" in name and name not in self:
            # Filters rest on this module.
            from analyzer.query.filter.slices import sliced_field

            self._readers[name] = sliced_field(name, self)
        if (field := self._find(name)) is None:
            nearest = self.nearest(name)
            hint = f"did you mean {nearest}?" if nearest else "`bustap fields` lists them"
            raise BustapError(f"there is no field {name!r}; {hint}")
        return field

    def _find(self, name: str) -> Field | None:
        if name in self._readers:
            return self._readers[name].field
        protocol, dot, _ = name.partition(".")
        if not dot or protocol not in self._registry:
            return _COMMON_FIELDS.get(name)
        own = self._fields_of(protocol).get(name) or self._registry[protocol].field_named(name)
        # A DBC file has J1939's fields, even where a plugin has taken that name.
        return own or self._fields.get(name)

    def nearest(self, name: str) -> str | None:
        """The field or protocol that was most likely meant."""
        import difflib

        name = name.lower()
        names = {each.lower(): each for each in (*self._fields, *self.protocols)}
        if name in NEAREST_OF_OURS:
            return NEAREST_OF_OURS[name]
        if name in names:
            return names[name]
        by_ending = [each for each in names if each.endswith("." + name)]
        # A DBC's signals have long names, and people type the start of the last part.
        by_start = [each for each in names if len(name) > 4 and f".{name}" in each]
        close = by_ending or by_start or difflib.get_close_matches(name, names, 1)
        return names[close[0]] if close else None

    def known_texts(self, name: str, packets: Packets | None = None) -> list[str]:
        """A field's labels, or the texts that it is known to take. There may be others."""
        seen: list[str] = []
        if packets and name == "frame.violations":
            seen = [each.rule for found in packets.violation_sets for each in found]
        elif packets and (choices := self.choices(packets, name)):
            seen = choices[0]
        return list(dict.fromkeys([*sorted(seen), *self._declared_texts(name)]))

    def _declared_texts(self, name: str) -> list[str]:
        if name == "frame.protocol":
            return list(self.protocols)
        if name == "frame.errors":
            return [str(each.name).lower() for each in Damage]
        messages = [message for each in self.protocols.values() for message in each.messages]
        if name == "frame.message":
            # Messages that are built as they are met take their names from a type's labels.
            built = [each.name for each in self.protocols.values() if not each.messages]
            types = [self._fields.get(f"{p}.{what}") for p in built for what in ("type", "command")]
            labels = [label for each in types if each for label in each.labels.values()]
            return sorted({*(each.name for each in messages), *labels})
        if name == "frame.warnings":
            return [
                *(check.warning for each in messages for check in each.checks),
                *(each.name for each in self if each.alarm),
                *(f"{each.name} out of range" for each in self if each.valid),
                *FLAG_WARNINGS.values(),
            ]
        return list(self[name].labels.values())

    def column(self, packets: Packets, name: str) -> Column:
        field = self[name]
        if name in self._readers:
            return self._readers[name].read(packets)
        return protocol_column(packets, field)

    def choices(self, packets: Packets, name: str) -> tuple[list[str], Column] | None:
        """A text field that the table holds as numbers: its texts, and a column of indexes."""
        if name == "frame.bus":
            return [each.bus for each in packets.channels], Column.whole(packets.channel)
        if name == "frame.protocol":
            return [each.protocol.name for each in packets.kinds], Column.whole(packets.kind)
        if name == "frame.message":
            return [each.message.name for each in packets.kinds], Column.whole(packets.kind)
        return _devices(packets) if name == "frame.device" else None

    def is_time(self, name: str) -> bool:
        """Whether `nanoseconds` has a column for the field."""
        return name in self._readers and self._readers[name].nanoseconds is not None

    def nanoseconds(self, packets: Packets, name: str) -> Column | None:
        """The exact column of a field that is a time, or None for any other field."""
        read = self._readers[name].nanoseconds if name in self._readers else None
        return read(packets) if read else None

    def of_protocol(self, packets: Packets, name: str) -> NDArray[np.bool_]:
        """Which packets are a protocol's, or carried by it. `can` is every CAN frame."""
        if name == RAW_CAN.name:
            return packets.is_can
        is_in = [p.name == name or name in dict(m.carriers) for p, m in packets.kinds]
        return np.array(is_in).take(packets.kind)


def _devices(packets: Packets) -> tuple[list[str], Column]:
    names: list[str] = []
    index = np.zeros(len(packets), np.intp)
    for kind, rows in packets.by_kind():
        for device, among in groups(packets.device[rows]):
            if device != NO_DEVICE:
                index[rows[among]] = len(names)
                names.append(kind.protocol.device_name(device))
    return names, Column.where(packets.device != NO_DEVICE, index)

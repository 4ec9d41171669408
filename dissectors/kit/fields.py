"""Fields: what a value means. A message says where each one is."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Codec, Values
from dissectors.kit.text import printable

_DTYPES: dict[type, type] = {int: np.int64, float: np.float64, bool: np.bool_}


@dataclass(frozen=True, eq=False)
class Field:
    name: str  # as filters and JSON know it: `protocol.what`
    title: str
    type: type = int  # int, float, bool, str or bytes
    unit: str = ""
    _: KW_ONLY
    labels: Mapping[int, str] = field(default_factory=dict)
    # A value outside these bounds puts a warning on its packet.
    valid: tuple[float, float] | None = None
    # So does any value but zero.
    alarm: bool = False
    # A packet can hold it many times, so its value is always a list.
    repeated: bool = False
    hex_digits: int = 0
    # The most significant digits of a float that people are shown.
    digits: int = 9
    # Names of the bits, lowest first, for a register that is also shown bit by bit.
    bit_names: tuple[str, ...] = ()
    # A device's state, as against addresses and checksums: worth watching and plotting.
    reading: bool = False

    @property
    def short_name(self) -> str:
        return self.name.partition(".")[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(_DTYPES.get(self.type, object))

    @property
    def template(self) -> str:
        """For a number, with the `%` operator."""
        if self.hex_digits:
            return f"0x%0{self.hex_digits}x"
        unit = f" {self.unit.replace('%', '%%')}" * bool(self.unit)
        return (f"%.{self.digits}g" if self.type is float else "%s") + unit

    def at(self, codec: Codec, *, when: Codec | None = None, group: str = "") -> "Placed":
        return Placed(self, codec, when, group)

    def plain(self, value: Any) -> str:
        """The value for people, with its unit but not its label."""
        if self.type is bool:
            return "yes" if value else "no"
        if self.type is bytes:
            return bytes(value).hex(" ")
        if self.type is str:
            return printable(value)
        # Adding zero turns -0.0 into 0.0.
        return str(self.template % (value + 0))

    def brief(self, value: Any) -> str:
        """The label if there is one, else the value."""
        return self.labels.get(value) or self.plain(value)

    def full(self, value: Any) -> str:
        label = self.labels.get(value)
        if label and self.type is not bool:
            return f"{label} ({self.plain(value)})"
        return label or self.plain(value)


@dataclass(frozen=True)
class Placed:
    """A field at its place in one message."""

    field: Field
    codec: Codec
    when: Codec | None = None  # the field is absent where this reads as zero
    group: str = ""  # a heading in the detail view

    def read(self, bodies: Bodies) -> tuple[NDArray[np.bool_], Values]:
        """Which bodies hold the field, and the values of those."""
        present = bodies.length >= self.codec.needs
        if self.when is not None:
            present &= (bodies.length >= self.when.needs) & (self.when.read(bodies) != 0)
        values = self.codec.read(bodies if present.all() else bodies.take(present))
        return present, values.astype(self.field.dtype, copy=False)

"""How to decode and judge: the protocols, the user's choices among them, and the profile."""

from collections.abc import Mapping, Sequence
from dataclasses import field

from analyzer.core.profile import Profile
from analyzer.core.records import Channel
from dissectors.kit.frozen import frozen
from dissectors.kit.protocol import Protocol
from dissectors.registry import Registry
from dissectors.unclaimed import RAW_CAN, RAW_SERIAL

EVERY_BUS = ""


@frozen
class Settings:
    registry: Registry = field(default_factory=Registry.configured)
    # Protocols that the user chose in place of detection, by bus name or for EVERY_BUS. Only those
    # of a bus's own medium count for it. `data` and `can` leave a bus raw.
    decode_as: Mapping[str, Sequence[str]] = field(default_factory=dict)
    profile: Profile = field(default_factory=Profile)
    # Buses that are the two directions of one link.
    joins: Sequence[tuple[str, str]] = ()
    # By bus, its own version of a protocol in the registry, as from `--dbc BUS=FILE`.
    own_protocols: Mapping[str, Protocol] = field(default_factory=dict)
    # Each one's bus, path and text, for when another is added.
    dbc_files: Sequence[tuple[str, str, str]] = field(default=(), repr=False)

    def offered(self, bus: Channel) -> list[Protocol]:
        own = self.own_protocols.get(bus.bus)
        return [
            own if own and own.name == each.name else each
            for each in (*self.registry.on(bus.medium), RAW_SERIAL, RAW_CAN)
            if each.medium == bus.medium
        ]

    def chosen(self, bus: Channel) -> list[Protocol]:
        """The protocols that the user put in place of detection on this bus."""
        names = next(
            (self.decode_as[n] for n in (bus.link, *bus.joined, EVERY_BUS) if n in self.decode_as),
            (),
        )
        return [each for each in self.offered(bus) if each.name in names]

"""A profile: what one installation changes about the rules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from dissectors.kit.frozen import frozen
from dissectors.kit.timing.limits import Limit
from dissectors.kit.timing.rule import Rule

FROM_PROFILE = "the profile"
# The id under which the required devices are reported.
PRESENT = "profile.present"


def names_device(wanted: str | int, number: int, name: str) -> bool:
    """A device is given by its address, or by its name as reports print it."""
    return wanted == number if isinstance(wanted, int) else wanted.casefold() == name.casefold()


@frozen
class Waiver:
    """What it leaves out, it covers in full."""

    rule: str | None = None
    device: str | int | None = None
    bus: str | None = None
    reason: str = ""


@frozen
class Required:
    protocol: str
    device: str | int | None = None
    bus: str | None = None


@frozen
class FilterPeriod:
    rule: Rule
    matches: Callable[[Packets], NDArray[np.bool_]]
    bus: str | None = None


@frozen
class Profile:
    path: str | None = None
    sha256: str | None = None
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by rule
    waivers: Sequence[Waiver] = ()
    required: Sequence[Required] = ()
    periods: Sequence[FilterPeriod] = ()

    def applied(self, rule: Rule) -> Rule:
        if rule.id not in self.limits:
            return rule
        basis = f"{FROM_PROFILE}, in place of {rule.basis}"
        return replace(rule, change=self.limits[rule.id], basis=basis)

    def waiver(self, bus: str, rule: str, device: int, device_name: str) -> Waiver | None:
        for each in self.waivers:
            if (
                each.bus in (None, bus)
                and each.rule in (None, rule)
                and (each.device is None or names_device(each.device, device, device_name))
            ):
                return each
        return None

"""Devices and their readings in words."""

from itertools import groupby

from analyzer.analysis.devices.state import Device, Reading
from analyzer.core.wording import counted
from dissectors.kit.wire import MILLISECOND, SECOND

# Titles that say no more than their unit does.
_OBVIOUS = {("Current", "A"), ("Voltage", "V"), ("Temperature", "°C"), ("Rate", "°/s")}


def needs_title(reading: Reading) -> bool:
    if reading.is_list:
        return not (reading.value and reading.value[0][0])
    return (reading.field.title, reading.field.unit) not in _OBVIOUS


def lead_text(title: str, before: str) -> str:
    """What comes before a value. Numbered titles run on: `Register 6=120  7=45`."""
    stem, _, number = title.rpartition(" ")
    if number.isdigit() and stem and before.rpartition(" ")[0] == stem:
        return f"{number}="
    return title + ("=" if title[-1:].isdigit() else " ")


def value_text(reading: Reading, *, in_full: bool = False) -> str:
    field = reading.field
    spell = field.full if in_full else field.brief
    if not reading.is_list:
        names = enumerate(field.bit_names if in_full else ())
        bits = " ".join(name for bit, name in names if reading.value >> bit & 1)
        return f"{spell(reading.value)}  {bits}".rstrip()
    parts = []
    for heading, items in groupby(reading.value, key=lambda item: item[0]):
        values = ", ".join(spell(value) for _, value in items)
        parts.append(f"{heading}: {values}" if heading else values)
    # The end of a long list is often out of sight.
    count = f"({len(reading.value)}) " * (len(reading.value) > 1)
    return count + "; ".join(parts) or "none"


def in_order(device: Device) -> list[Reading]:
    """Alarms, then numbers, then states, then flags; last, what it was sent."""

    def rank(reading: Reading) -> tuple[bool, ...]:
        field = reading.field
        return not reading.reported, not reading.alarming, field.type is bool, bool(field.labels)

    return sorted(device.readings.values(), key=rank)


def trouble_text(device: Device) -> str:
    if not device.fails_to_answer:
        return ""
    requests = counted(device.unanswered, "request")
    if device.damaged or device.bus_is_garbled or device.in_doubt:
        kind = "sure" if device.in_doubt else "intact"
        return f"no {kind} answer to {'the last ' * bool(device.sent)}{requests}"
    return f"no answer to the last {requests}" if device.sent else f"never answers: {requests}"


def rate_text(period: float) -> str:
    rate = SECOND / period
    return f"{rate:,.0f}/s" if rate >= 99.5 else f"{rate:.{1 if rate >= 0.95 else 2}f}/s"


def age_text(age: int) -> str:
    """Coarse, so that it can be read while it runs."""
    seconds = age / SECOND
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.0f} h"


def period_text(device: Device) -> str:
    """The period and its jitter, in the same unit."""
    period, jitter = device.period, device.jitter
    if period is None:
        return ""
    size, unit = (SECOND, "s") if period >= 9.9 * SECOND else (MILLISECOND, "ms")
    text = f"{period / size:.3g}" if period < 999 * size else f"{period / size:.0f}"
    if jitter is not None:
        spread = jitter / size
        text += f"±{spread:.{2 if spread < 0.095 else 1 if spread < 9.95 else 0}f}"
    return f"{text} {unit}"

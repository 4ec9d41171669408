"""Which lines make one bus.

Lines that share a baud and take turns are the two directions of one bus. Lines that share none, or
that mostly talk at once, are separate buses. A line that only repeats others is left out.
"""

from dataclasses import replace

import numpy as np

from analyzer.formats.logic.bauds import are_alike
from analyzer.formats.logic.traces import listed
from analyzer.formats.logic.tracks import Setting, Track, flags_of
from analyzer.formats.logic.uart import PULSE_VALUES
from analyzer.formats.stream import Stream

# Bytes in a clash, as a share of the quieter line's, above which two lines are unrelated.
_MOST_CLASHES = 0.25
# What a pulse shorter than a character reads as.
_SHORT_PULSES = tuple(filter(None, PULSE_VALUES))


def form_buses(stream: Stream, tracks: list[Track], were_named: bool) -> list[list[Track]]:
    """Each bus's lines, the soundest first. Lines that the user named are never left out."""
    ranked = sorted(tracks, key=_doubtful_share)
    if not were_named:
        ranked = _without_copies(stream, ranked)
    buses: list[list[Track]] = []
    for track in ranked:
        for bus in buses:
            if _belongs(track, bus, were_named):
                bus.append(track)
                break
        else:
            buses.append([track])
    for bus in buses:
        _share_stop_bits(bus)
        if len(bus) > 1:
            _report_merge(stream, bus, were_named)
    if len(buses) > 1:
        names = listed(bus_name(bus) for bus in buses)
        stream.warn(f"{names} are separate buses, since their bauds differ or they talk at once")
    return buses


def bus_name(bus: list[Track]) -> str:
    return "+".join(sorted(track.name for track in bus))


def _doubtful_share(track: Track) -> float:
    """Of its bytes, those with errors and those that a stray pulse could have made."""
    pulses = sum(int(np.isin(codes & 0xFF, _SHORT_PULSES).sum()) for _, codes in track.pages())
    return (track.rejected + pulses) / max(1, len(track))


def _stray_values(track: Track, others: list[Track]) -> tuple[int, ...]:
    """A probe on the pair itself also sees a pulse whenever a driver lets go of the line."""
    if track.rejected > sum(each.rejected for each in others):
        return PULSE_VALUES
    # A byte shows on both wires of a pair. On a line with an echo, a lone FF can be a reply.
    is_other_wire = all(each.inverted != track.inverted for each in others)
    return _SHORT_PULSES if is_other_wire else ()


def _count(track: Track, others: list[Track]) -> tuple[int, int, int]:
    """Its bytes that the others have too, that clash with theirs, and that are sound and new."""
    strays = _stray_values(track, others)
    copies = clashes = news = 0
    for starts, codes in track.pages():
        copied, crossed = track.meets(others, starts, codes)
        copies += int(copied.sum())
        clashes += int(crossed.sum())
        is_stray = np.isin(codes & 0xFF, strays)
        news += int((~copied & ~is_stray & (flags_of(codes) == 0)).sum())
    return copies, clashes, news


def _without_copies(stream: Stream, tracks: list[Track]) -> list[Track]:
    kept = list(tracks)
    for track in reversed(tracks):
        others = [each for each in kept if each is not track and _share_baud(track, each)]
        if others:
            copies, _, news = _count(track, others)
            if copies and not news:
                kept.remove(track)
                rest = len(track) - copies
                strays = (
                    f" and adds only stray pulses and errors ({rest}); they may show a fault of "
                    f"the bus, so diagnose it too, with --rx {track.name}"
                )
                stream.warn(
                    f"left out {listed([track.name])}, which repeats the bytes of "
                    + listed(each.name for each in others)
                    + strays * bool(rest)
                )
    return kept


def _share_baud(one: Track, other: Track) -> bool:
    if not one.bauds or not other.bauds:
        return one.bauds == other.bauds
    return any(are_alike(mine, theirs) for mine in one.bauds for theirs in other.bauds)


def _belongs(track: Track, bus: list[Track], were_named: bool) -> bool:
    if were_named and not (track.bauds and any(each.bauds for each in bus)):
        return True
    if not any(_share_baud(track, each) for each in bus):
        return False
    if were_named:
        return True
    return _count(track, bus)[1] <= _MOST_CLASHES * min(len(track), sum(map(len, bus)))


def _share_stop_bits(bus: list[Track]) -> None:
    """Settings that differ only in stop bits become one, with the fewest."""
    lines = [each.line for track in bus for each in track.settings if each.line]
    for track in bus:
        for index, setting in enumerate(track.settings):
            if line := setting.line:
                alike = [each for each in lines if replace(each, stop_bits=line.stop_bits) == line]
                track.settings[index] = Setting.of(min(alike, key=lambda each: each.stop_bits))


def _report_merge(stream: Stream, bus: list[Track], were_named: bool) -> None:
    counts = [_count(track, bus[:index]) for index, track in enumerate(bus) if index]
    copies, clashes, _ = map(sum, zip(*counts, strict=True))
    names = listed(sorted(track.name for track in bus))
    if not were_named:
        stream.warn(f"{names} are read as one bus; if they are not, choose with --rx")
    if copies:
        stream.warn(f"{names}: bytes seen on more than one of them are shown once ({copies})")
    if clashes:
        stream.warn(
            f"{names}: some bytes ({clashes}) came while another line was talking; each burst "
            "is kept whole, after the one that began first"
        )

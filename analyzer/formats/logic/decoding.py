"""From a capture's edges to records, saying what was worked out and what was left out."""

from collections.abc import Iterator

import numpy as np

from analyzer.core.durations import format_duration
from analyzer.core.records import Records
from analyzer.formats.logic.bauds import measured_baud
from analyzer.formats.logic.buses import form_buses
from analyzer.formats.logic.can_buses import can_rows, without_copies
from analyzer.formats.logic.can_search import CanLine, find_can
from analyzer.formats.logic.changes import BaudSpan, find_stretches, refine
from analyzer.formats.logic.dmx_search import find_dmx
from analyzer.formats.logic.rows import Context, records
from analyzer.formats.logic.sampling import edge_jitter
from analyzer.formats.logic.spool import Spool
from analyzer.formats.logic.traces import Capture, Trace, listed
from analyzer.formats.logic.tracks import Setting, Track
from analyzer.formats.logic.uart import receive, scan, stop_bit
from analyzer.formats.logic.uart_search import Finding, pick_uarts, survey
from analyzer.formats.options import ReadOptions
from analyzer.formats.stream import Stream
from dissectors.kit.wire import SECOND, Flag

_MOST_SPANS_TOLD = 6
_NOTABLE_BAUD_ERROR = 0.01
_FEWEST_SAMPLES_A_BIT = 3


def decode(
    stream: Stream, options: ReadOptions, capture: Capture, spool: Spool
) -> Iterator[Records]:
    steps = {trace: edge_jitter(trace.edges, capture.time_error) for trace in capture.lines}
    findings, can_lines = _find_buses(stream, options, capture, steps)
    notes: dict[str, list[str]] = {}
    tracks = []
    for finding in findings:
        name, step = finding.trace.name, steps[finding.trace]
        spans = _stretches(stream, options, finding, step)
        notes[name] = list(_settings_notes(options, finding, spans, step))
        tracks.append(_read_bytes(finding, spans, capture.end, spool, notes[name]))
    if options.rx:
        for trace in capture.lines:
            if not len(trace.edges):
                notes[trace.name] = ["its level never changes; check the probe"]
                tracks.append(Track(trace.name, spool))
                tracks[-1].settings += [Setting.of(options.line)] if options.line else []
    if capture.sync and not len(capture.sync.edges):
        stream.warn(f"the sync line {listed([capture.sync.name])} never changes; check the probe")
    buses = form_buses(stream, tracks, bool(options.rx))
    for track in tracks:
        if any(track in bus for bus in buses):
            for note in notes[track.name]:
                stream.warn(f"channel {listed([track.name])}: {note}")
    yield from records(
        buses,
        [(line, can_rows(stream, line, steps[line.trace], capture.end)) for line in can_lines],
        Context(capture.description, capture.time_error, capture.end, capture.sync, capture.losses),
    )


def _find_buses(
    stream: Stream, options: ReadOptions, capture: Capture, steps: dict[Trace, int]
) -> tuple[list[Finding], list[CanLine]]:
    active = [trace for trace in capture.lines if len(trace.edges)]
    found = [_identify(trace, options, steps[trace], capture.end) for trace in active]
    findings = [each for each in found if isinstance(each, Finding)]
    can_lines = [each for each in found if isinstance(each, CanLine)]
    if options.rx:
        return findings, can_lines
    if not active:
        raise stream.error(
            "no channel that could carry the bus ever changes its level; check the probes and "
            "the ground lead"
        )
    # Given the settings and only one channel, there is nothing left to work out.
    is_alone = len(active) == len(findings) == 1
    picked = findings if options.line and is_alone else pick_uarts(findings, is_alone)
    others = listed(each.trace.name for each in findings if each not in picked)
    at = f" at {options.line}" if options.line else ""
    if not picked and not can_lines:
        raise stream.error(
            f"found no UART{at} and no CAN on the channels that change ({others}); name a UART's "
            "channel with --rx and its settings with --line, and sample at 4 times the bit rate "
            "or more"
        )
    if others:
        stream.warn(
            f"left out {others}, where no UART{at} was found; --rx reads a channel anyway, and "
            "--sync names a sync line"
        )
    return picked, without_copies(stream, can_lines)


def _identify(trace: Trace, options: ReadOptions, step: int, end: int) -> Finding | CanLine:
    """CAN where that is shown, and else the best that a UART makes of it."""
    ways = (False, True) if options.invert is None else (options.invert,)
    can = find_can(trace, ways, step, end)
    if can and can.is_certain:
        return can
    if dmx := find_dmx(trace, options.line, ways, step):
        return dmx
    uart = survey(trace, options.line, ways, step)
    return can if can and (can.proofs or not options.line) and can.beats(uart.fit) else uart


def _stretches(stream: Stream, options: ReadOptions, finding: Finding, step: int) -> list[BaudSpan]:
    edges = finding.trace.edges
    start = finding.trace.first_edge_to(int(finding.inverted))
    if options.line:
        return [BaudSpan(start, len(edges), options.line)]
    if spans := find_stretches(edges, start, len(edges), step, finding.line):
        return refine(edges, spans, step)
    raise stream.error(
        f"cannot work out the baud of channel {listed([finding.trace.name])}; give it with "
        "--line, and sample at 4 times the baud or more"
    )


def _settings_notes(
    options: ReadOptions, finding: Finding, spans: list[BaudSpan], step: int
) -> Iterator[str]:
    edges = finding.trace.edges
    if not options.line or not options.rx or finding.inverted:
        told = f"read as {spans[0].line}" + (", inverted" if finding.inverted else "")
        for each in spans[1:_MOST_SPANS_TOLD]:
            time = int(edges.read(each.start, each.start + 1)[0])
            told += f", then {each.line} from {time / SECOND:.6f} s"
        if (more := len(spans) - _MOST_SPANS_TOLD) > 0:
            told += f", and {more} more changes"
        yield told
    for line, each in {each.line: each for each in reversed(spans)}.items():
        look = edges.read(each.start, min(each.start + 4000, each.stop))
        baud = measured_baud(receive(look, line), step)
        if baud and abs(error := baud / line.baud - 1) >= _NOTABLE_BAUD_ERROR:
            yield (
                f"runs {error:+.1%} off {line.baud} baud, which shifts the end of each byte by "
                f"{format_duration(abs(error) * line.character_time)}; --line {baud:.0f},"
                f"{line.framing} corrects that, and holds for every line"
            )
        if SECOND / line.baud < _FEWEST_SAMPLES_A_BIT * step:
            yield f"has under {_FEWEST_SAMPLES_A_BIT} samples a bit at {line}; bytes may be wrong"


def _read_bytes(
    finding: Finding, spans: list[BaudSpan], end: int, spool: Spool, notes: list[str]
) -> Track:
    trace = finding.trace
    track = Track(trace.name, spool)
    track.edges, track.unknown, track.inverted = trace.edges, trace.unknown, finding.inverted
    glitches = cut = 0
    for span in spans:
        line = span.line
        bit = SECOND / line.baud
        for _, characters in scan(trace.edges, span.start, span.stop, line):
            starts = characters.edges[characters.first]
            values, flags = characters.read()
            stops = starts + round((stop_bit(line) + 0.5) * bit)
            # Nothing is known of bits after the capture's end.
            flags[stops > end] &= ~Flag.FRAMING
            flags[stops - round(bit) > end] = 0
            if len(trace.unknown):
                before = trace.unknown.rank(starts)
                flags[(before & 1 == 1) | (trace.unknown.rank(stops) > before)] |= Flag.FRAMING
            is_byte = ~characters.glitch
            is_whole = is_byte & (starts + round((line.data_bits + 0.5) * bit) <= end)
            glitches += int(np.count_nonzero(~is_byte))
            cut += int(np.count_nonzero(is_byte & ~is_whole))
            track.add(Setting.of(line), starts[is_whole], values[is_whole], flags[is_whole])
    if glitches:
        notes.append(f"pulses too short for a start bit were ignored ({glitches})")
    if cut:
        notes.append("the capture ends within a byte, which is left out")
    if unknown := (len(trace.unknown) + 1) // 2:
        notes.append(f"its level is at times unknown ({unknown}); bytes there have framing errors")
    if track.rejected > max(4, len(track) // 4):
        notes.append(
            f"{track.rejected} of {len(track)} bytes have framing or parity errors; check the "
            "line's settings"
        )
    return track

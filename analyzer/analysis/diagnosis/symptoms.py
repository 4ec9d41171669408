"""What one bus's bytes and frames show of its line. All of it is bounded in size."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.diagnosis.conversations import Conversations
from analyzer.analysis.sightings import Sightings
from analyzer.core.packets import Packets
from analyzer.core.records import Records
from analyzer.formats.columns import values_at
from analyzer.pipeline.buses import Segment
from analyzer.pipeline.can_times import frame_bits
from dissectors.kit.protocol import Protocol
from dissectors.kit.table import as_run, gather, groups
from dissectors.kit.timing.batches import DecodedBatch
from dissectors.kit.wire import MILLISECOND, SECOND, SPOILING, Damage, Flag, Medium
from dissectors.unclaimed import (
    ALL_CLASSES,
    NO_ACKNOWLEDGEMENT,
    RAW_CAN,
    RAW_SERIAL,
    format_identifier,
)

_NOT_TRAFFIC = Flag.LOSS | Flag.SYNC_HIGH | Flag.SYNC_LOW
_REJECTED = Flag.FRAMING | Flag.PARITY
_SAMPLE_BYTES, _SAMPLE_BODIES = 4096, 24
# A controller sends an unacknowledged frame again at once. Loggers' stamps blur that up to this.
_BACK_TO_BACK = 5 * MILLISECOND
FEWEST_RESENT = 20


def _histogram(data: bytes = b"") -> NDArray[np.int64]:
    return np.bincount(np.frombuffer(data, np.uint8), minlength=256)


@dataclass
class SerialSymptoms:
    # How often each value came: in damaged and unexplained packets, and as a rejected byte.
    values: NDArray[np.int64] = field(default_factory=_histogram)
    rejected: NDArray[np.int64] = field(default_factory=_histogram)
    # Runs of bytes between silences that hold a rejected byte, and those that end with one.
    bursts_with_rejected: int = 0
    bursts_ending_rejected: int = 0
    bursts_starting_rejected: int = 0
    # The packets since the last one whose checksum held, and their bytes.
    tail: Sightings = field(default_factory=Sightings)
    tail_bytes: int = 0
    # Packets with nothing wrong but their checksum, and the first different bodies of them.
    bad_checksums: Sightings = field(default_factory=Sightings)
    bodies: list[bytes] = field(default_factory=list)
    # The first unexplained packets.
    sample: list[bytes] = field(default_factory=list)
    _sample_bytes: int = 0
    # The last read's time, whether it was rejected, and whether its burst holds a rejected byte.
    _last_read: tuple[int, bool, bool] | None = None

    def add_reads(self, records: Records, rows: NDArray[np.intp]) -> None:
        rows = rows[records.flags[as_run(rows)] & _NOT_TRAFFIC == 0]
        rejected = records.flags[as_run(rows)] & _REJECTED != 0
        if not len(rows):
            return
        time, channel = records.time[as_run(rows)], records.channels[records.channel[rows[-1]]]
        last_time, last_rejected, holds = self._last_read or (int(time[0]), False, False)
        if not holds and not rejected.any():
            self._last_read = int(time[-1]), False, False
            return
        bad = rows[rejected]
        self.rejected += _histogram(gather(records.data, records.offset[bad], records.length[bad]))
        if channel.line is None or channel.time_error is None or channel.annotated:
            return
        busy = (records.length[rows] + 2) * channel.line.character_time + channel.time_error
        begins = np.diff(time, prepend=last_time) > busy
        rejected_in = np.bincount(np.cumsum(begins), rejected) > 0
        rejected_in[0] |= holds
        self.bursts_with_rejected += int(rejected_in[:-1].sum())
        self.bursts_ending_rejected += int(np.r_[last_rejected, rejected[:-1]][begins].sum())
        self.bursts_starting_rejected += int(rejected[begins].sum())
        self._last_read = int(time[-1]), bool(rejected[-1]), bool(rejected_in[-1])

    def add_packets(self, packets: Packets) -> None:
        is_raw = np.array([each.protocol is RAW_SERIAL for each in packets.kinds]).take(
            packets.kind
        )
        bad = np.flatnonzero(is_raw | (packets.damage != 0))
        good = np.flatnonzero(~is_raw & (packets.damage & SPOILING == 0))
        if len(good):
            self.tail, self.tail_bytes = Sightings(), 0
        if not len(bad):
            return
        self.values += _histogram(gather(packets.data, packets.offset[bad], packets.length[bad]))
        tail = slice(good[-1] + 1 if len(good) else 0, None)
        self.tail.add(packets.number[tail], packets.time[tail])
        self.tail_bytes += int(packets.length[tail].sum())

        rows = np.flatnonzero(packets.damage == int(Damage.CHECKSUM))
        first = rows[: max(_SAMPLE_BODIES * 8 - self.bad_checksums.count, 0)]
        self.bodies = list(dict.fromkeys([*self.bodies, *packets.bodies.take(first)]))[
            :_SAMPLE_BODIES
        ]
        self.bad_checksums.add(packets.number[rows], packets.time[rows])
        for data in packets.wire.take(np.flatnonzero(is_raw)[: _SAMPLE_BYTES - self._sample_bytes]):
            if self._sample_bytes + len(data) > _SAMPLE_BYTES:
                self._sample_bytes = _SAMPLE_BYTES
                break
            self.sample.append(data)
            self._sample_bytes += len(data)


@dataclass
class Resent:
    """One CAN frame, again and again with nothing between."""

    frames: Sightings = field(default_factory=Sightings)
    name: str = ""
    is_claimed: bool = False


@dataclass
class CanSymptoms:
    errors: Sightings = field(default_factory=Sightings)
    unacknowledged: Sightings = field(default_factory=Sightings)
    classes: Counter[int] = field(default_factory=Counter)
    # The identifiers of the frames that came last before error frames.
    errors_follow: Counter[str] = field(default_factory=Counter)
    # The longest run that has ended, and the one that goes on.
    _longest: Resent = field(default_factory=Resent)
    _run: Resent = field(default_factory=Resent)
    # The last frame that was no error frame: its time, identifier, length and first bytes.
    _last: tuple[int, int, int, int] = (0, -1, 0, 0)
    _last_name: str = ""
    _limit: int = _BACK_TO_BACK

    @property
    def resent(self) -> Resent:
        """The longest run that is back to back on average, since coarse stamps hide single gaps."""
        run = self._run.frames
        is_quick = run.last_time - run.first_time <= self._limit * run.count
        return self._run if is_quick and run.count > self._longest.frames.count else self._longest

    def add_packets(self, packets: Packets) -> None:
        is_error = packets.flags & Flag.ERROR_FRAME != 0
        frames = packets.take(~is_error) if is_error.any() else packets
        # The error frame of an overflow is not damaged, and is no symptom of the bus.
        if len(errors := np.flatnonzero(is_error & (packets.damage != 0))):
            classes = packets.can_id[errors]
            self.errors.add(packets.number[errors], packets.time[errors])
            no_ack = errors[classes & NO_ACKNOWLEDGEMENT != 0]
            self.unacknowledged.add(packets.number[no_ack], packets.time[no_ack])
            self.classes.update((classes & ALL_CLASSES).tolist())
            rows = errors - np.cumsum(is_error)[errors]
            extended = (frames.flags & Flag.EXTENDED).astype(np.int64)
            keys = np.append(frames.can_id + (extended << 32), -1)[rows]
            for key, among in sorted(groups(keys), key=lambda each: each[1][0]):
                name = _name(frames, rows[among[0]]) if key >= 0 else self._last_name
                if name and (name in self.errors_follow or len(self.errors_follow) < 4096):
                    self.errors_follow[name] += len(among)
        if len(frames):
            self._last_name = _name(frames, -1)
            if frames.channel_of(0).time_error is not None:
                self._follow_runs(frames)

    def _follow_runs(self, frames: Packets) -> None:
        time, can_id, length, word = self._last
        rows = np.flatnonzero(frames.can_id == np.concatenate([[can_id], frames.can_id[:-1]]))
        gap = frames.time[rows] - np.where(rows > 0, frames.time[rows - 1], time)
        limit = _BACK_TO_BACK
        if bitrate := frames.channel_of(0).bitrate:
            longest = int(frame_bits(np.array([8]), np.zeros(1, np.uint16))[1][0])
            limit = max(limit, 3 * longest * SECOND // (2 * bitrate))
        self._limit = limit
        rows = rows[gap <= limit + (frames.channel_of(0).time_error or 0)]
        same = frames.length[rows] == np.where(rows > 0, frames.length[rows - 1], length)
        last = np.array([len(frames) - 1])
        own, before, final = np.split(
            _words(frames, np.concatenate([rows, rows - 1, last])), [len(rows), -1]
        )
        rows = rows[same & (own == np.where(rows > 0, before, word))]
        self._last = tuple(  # type: ignore[assignment]
            int(each[-1]) for each in (frames.time, frames.can_id, frames.length, final)
        )

        # A run counts the frames that repeat. Short ones matter only at the batch's ends.
        if not len(rows) or rows[0]:
            self._longest, self._run = self.resent, Resent()
        bounds = np.r_[0, np.flatnonzero(np.diff(rows) > 1) + 1, len(rows)]
        wanted = np.diff(bounds) >= FEWEST_RESENT
        wanted[[0, -1]] = len(rows) > 0
        for index in np.flatnonzero(wanted).tolist():
            run = rows[bounds[index] : bounds[index + 1]]
            self._run.frames.add(frames.number[run], frames.time[run])
            self._run.name = _name(frames, run[0])
            self._run.is_claimed = frames.kind_of(run[0]).protocol is not RAW_CAN
            if run[-1] != last[0]:
                self._longest, self._run = self.resent, Resent()


def _name(frames: Packets, row: int) -> str:
    return format_identifier(int(frames.can_id[row]), bool(frames.flags[row] & Flag.EXTENDED))


def _words(frames: Packets, rows: NDArray[np.intp]) -> NDArray[np.int64]:
    """The first eight bytes of each, as one number."""
    offset = frames.offset[rows]
    words = values_at(frames.data.ljust(offset.max() + 8), offset, "<i8")
    unused = 64 - 8 * np.minimum(frames.length[rows], 8)
    return np.where(unused < 64, words << unused.clip(max=63), 0)


@dataclass
class Symptoms:
    serial: SerialSymptoms = field(default_factory=SerialSymptoms)
    can: CanSymptoms = field(default_factory=CanSymptoms)
    conversations: dict[Protocol, Conversations] = field(default_factory=dict)
    origin: int = 0  # the time of the capture's first packet

    def add_records(self, records: Records, rows: NDArray[np.intp]) -> None:
        if records.channels[records.channel[rows[0]]].medium is Medium.SERIAL:
            self.serial.add_reads(records, rows)

    def add_packets(self, packets: Packets) -> None:
        self.origin = packets.origin
        is_serial = packets.channel_of(0).medium is Medium.SERIAL
        (self.serial if is_serial else self.can).add_packets(packets)

    def add_decoded(self, segment: Segment, batch: DecodedBatch) -> None:
        if segment.protocol not in self.conversations:
            self.conversations[segment.protocol] = Conversations(segment.protocol)
        self.conversations[segment.protocol].add(segment.key, batch)

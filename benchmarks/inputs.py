"""The benchmarks' inputs. All are simulated, from literal bytes and a seeded generator."""

import base64
import binascii
import struct
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count as count_from
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np

from analyzer.core.records import Channel, RecordsBuilder
from analyzer.formats.pcapng.recorder import Recorder
from dissectors.kit.wire import MICROSECOND, MILLISECOND, SECOND, Flag, Line, Medium

START = 1_735_689_600 * SECOND
Row = tuple[int, int, bytes]  # when it ends, its CAN identifier, its bytes
Frame = tuple[int, bytes]


def bps(count: int) -> Iterator[Row]:
    """A rack of six supplies. One status in 5,000 has the overvoltage flag."""
    random = Random(1)
    for cycle in range(count // 20):
        at = START + cycle * 360 * MILLISECOND + random.randrange(500) * MICROSECOND
        for supply in range(6):
            flags = 8 * (random.random() < 0.0002)
            volts, amps = random.randrange(540, 550), random.randrange(100, 200)
            yield at, 0x09E, struct.pack("<BBBBHH", supply, supply, 0xED, 0, 700 + amps, 820)
            at += random.randrange(2400, 2800) * MICROSECOND
            yield at, 0x18E, struct.pack("<BBHHH", supply, 0xDA, amps, volts, volts - 5)
            at += 2200 * MICROSECOND
            yield at, 0x18E, bytes([supply, 0xDB, 30 + amps // 20, 0, flags, 0, 0, 0])
            at += 15 * MILLISECOND
        yield at, 0x09E, bytes.fromhex("ffff6244028c0000")
        yield at + 20 * MILLISECOND, 0x09E, bytes.fromhex("ffff265000460003")


def _in_cycles(cycle_of: Callable[[int, Random], Iterator[Frame]], count: int) -> Iterator[Row]:
    """A cycle of frames starts every 10 ms."""
    random = Random(4)
    rows = (
        (START + cycle * 10 * MILLISECOND + place * 560 * MICROSECOND, can_id, data)
        for cycle in count_from()
        for place, (can_id, data) in enumerate(cycle_of(cycle, random))
    )
    return islice(rows, count)


# A client reads a device's name, which comes in two segments.
_SEGMENTED_READ = (
    ("4008100000000000", "410810000c000000"),
    ("6000000000000000", "00536572766f2064"),
    ("7000000000000000", "1572697665310000"),
)


def canopen(cycle: int, random: Random) -> Iterator[Frame]:
    """Four drives with a PDO each way after SYNC, heartbeats, SDO reads, and a rare emergency."""
    yield 0x080, b""
    for node in range(1, 5):
        yield 0x180 + node, struct.pack("<Hi", 0x0637, random.randrange(100_000))
        yield 0x200 + node, struct.pack("<Hi", 0x000F, random.randrange(100_000))
    node, step = 1 + cycle // 10 % 4, cycle % 10
    if step < 4:
        yield 0x701 + step, b"\x05"
    if step < len(_SEGMENTED_READ):
        request, reply = map(bytes.fromhex, _SEGMENTED_READ[step])
        yield from ((0x600 + node, request), (0x580 + node, reply))
    elif step % 2:
        yield 0x600 + node, bytes.fromhex("4078600000000000")
        yield 0x580 + node, struct.pack("<BHBI", 0x4B, 0x6078, 0, random.randrange(1000))
    if cycle % 500 == 50:
        yield 0x080 + node, bytes.fromhex("1032050000000000")


# By the cycle of each second: three fault codes to all, and a VIN that a tool asks for.
_J1939_TRANSFERS = {
    10: (0x1CECFF00, "200e0002ffcafe00"),
    16: (0x1CEBFF00, "0104ff640001016e"),
    22: (0x1CEBFF00, "02000002be000201"),
    50: (0x18EA00F9, "ecfe00"),
    51: (0x1CECF900, "10120003ffecfe00"),
    52: (0x1CEC00F9, "110301ffffecfe00"),
    53: (0x1CEBF900, "0131585858585858"),
    54: (0x1CEBF900, "0258585858303030"),
    55: (0x1CEBF900, "033030312affffff"),
    56: (0x1CEC00F9, "13120003ffecfe00"),
}
# An engine, a gearbox and brakes: identifiers, and the cycles from one frame to the next.
_J1939_PERIODS = {
    0x0CF00400: 1,
    0x0CF00203: 1,
    0x0C000003: 1,
    0x0CF00300: 5,
    0x18F0010B: 10,
    0x18F00503: 10,
    0x18FEBF0B: 10,
    0x18FEF100: 10,
    0x18FEF200: 10,
    0x18FF2100: 2,
    0x18FEEF00: 50,
    0x18FEF600: 50,
    0x18FEEE00: 100,
    0x18FEF500: 100,
}


def j1939(cycle: int, random: Random) -> Iterator[Frame]:
    """A truck's periodic groups, with a transfer of each kind every second."""
    for place, (can_id, period) in enumerate(_J1939_PERIODS.items()):
        if (cycle + place) % period == 0:
            yield can_id, random.randbytes(6) + b"\xff\xff"
    if cycle % 100 in _J1939_TRANSFERS:
        can_id, data = _J1939_TRANSFERS[cycle % 100]
        yield can_id, bytes.fromhex(data)


def gyro(count: int) -> Iterator[Row]:
    random = Random(2)
    for n in range(count):
        rate = struct.pack("<i", random.randrange(-900_000, 900_000))
        rest = struct.pack("<hHH", 2500 + n % 7, n & 0xFFFF, binascii.crc_hqx(rate, 0xFFFF))
        yield START + n * 260 * MICROSECOND + random.randrange(4000), 0, b"\xc0\xc0" + rate + rest


def damaged(rows: Iterator[Row], share: float) -> Iterator[Row]:
    """One bit is wrong in that share of the gyro's frames, where the CRC covers it."""
    random = Random(5)
    for number, (time, can_id, data) in enumerate(rows):
        # The first frames are whole, so that the protocol is found even if no later one is.
        if number >= 100 and random.random() < share:
            at = random.randrange(2, 6)
            data = data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]
        yield time, can_id, data


def noise(count: int) -> Iterator[Row]:
    """As many random bytes as the gyro's frames have, in reads of the same size."""
    random = Random(6)
    return ((time, 0, random.randbytes(len(data))) for time, _, data in gyro(count))


def _with_modbus_crc(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return body + crc.to_bytes(2, "little")


def modbus(count: int, stray: bytes = b"") -> Iterator[Row]:
    """A master reads two registers of four meters in turn. `stray` follows each packet."""
    random = Random(7)
    requests = [_with_modbus_crc(bytes([unit, 3, 0, 40, 0, 2])) for unit in range(1, 5)]
    for n in range(count // 2):
        values = struct.pack(">HH", random.randrange(2250, 2350), random.randrange(1000))
        at, reply = (
            START + n * 40 * MILLISECOND,
            _with_modbus_crc(bytes([1 + n % 4, 3, 4]) + values),
        )
        yield at, 0, requests[n % 4] + stray
        yield at + 15 * MILLISECOND + random.randrange(MILLISECOND), 0, reply + stray


# Sixteen messages of a made-up car, each with five signals.
_CAR_IDS = range(0x300, 0x310)
_CAR_SIGNALS = (
    'Speed : 0|16@1+ (0.01,0) [0|655.35] "km/h"',
    'Torque : 16|12@1- (0.5,0) [-1024|1023.5] "Nm"',
    'Temperature : 39|8@0+ (1,-40) [-40|215] "degC"',
    'Level : 47|10@0+ (0.1,0) [0|102.3] "%"',
    'Counter : 60|4@1+ (1,0) [0|15] ""',
)


def write_car_dbc(path: Path, _count: int) -> None:
    signals = "".join(f" SG_ {each} Gateway\n" for each in _CAR_SIGNALS)
    messages = [f"BO_ {each} Status{each:X}: 8 Engine\n{signals}" for each in _CAR_IDS]
    path.write_text("\n".join(['VERSION ""\n', "BU_: Engine Gateway\n", *messages]))


def car(count: int) -> Iterator[Row]:
    """Every bit is random, so hardly a value comes twice."""
    random = Random(8)
    for n in range(count):
        yield START + n * 500 * MICROSECOND, _CAR_IDS[n % len(_CAR_IDS)], random.randbytes(8)


def smooth_car(count: int) -> Iterator[Row]:
    """Each signal moves by up to two steps from one frame to the next."""
    random, signals = Random(9), {each: [30_000, 1000, 120, 500] for each in _CAR_IDS}
    for n, (time, can_id, _) in enumerate(car(count)):
        signals[can_id] = [each + random.randint(-2, 2) for each in signals[can_id]]
        speed, torque, heat, level = signals[can_id]
        last = (level & 0x3FF) << 6, n // len(_CAR_IDS) % 16 << 4
        data = struct.pack("<HHB", speed & 0xFFFF, torque & 0xFFF, heat & 0xFF)
        yield time, can_id, data + struct.pack(">HB", *last)


def _slip(body: bytes) -> bytes:
    body += binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "little")
    return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def ssp(count: int) -> Iterator[Row]:
    """A master reads the rate, temperature and uptime 200 times a second."""
    random, character = Random(3), Line(115_200, stop_bits=2).character_time
    request = _slip(bytes.fromhex("640204 0000 0300 1800"))
    for n in range(count // 2):
        values = struct.pack("<fiI", random.uniform(-90, 90), 2500 + n % 7, n * 576 & 0xFFFFFFFF)
        at, reply = START + n * 5 * MILLISECOND, _slip(b"\x02\x64\x02" + values)
        yield at, 0, request
        yield at + random.randrange(56_000, 64_000) + round(len(reply) * character), 0, reply


def write_recording(path: Path, channel: Channel, rows: Iterator[Row]) -> None:
    builder = RecordsBuilder()
    with Recorder(path) as recorder:
        for time, can_id, data in rows:
            builder.add(channel, time, data, can_id=can_id, flags=Flag.EXTENDED * (can_id > 0x7FF))
            if len(builder) == 50_000:
                recorder.write(builder.build())
        recorder.write(builder.build())


def write_pcap(path: Path, rows: Iterator[Row]) -> None:
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 227))
        for time, can_id, data in rows:
            header = struct.pack("<4I", time // SECOND, time % SECOND // MICROSECOND, 16, 16)
            file.write(header + struct.pack(">IB3x", can_id, 8) + data)


# The header and the row of each text format.
CAN_TEXTS = {
    "bps.log": ("", "({epoch:.6f}) can0 {id:03X}#{packed}"),
    "bps.asc": (
        "date Wed Jan 01 00:00:00.000 2025\nbase hex  timestamps absolute\n"
        "internal events logged\n",
        "{seconds:11.6f} 1  {id:<15X} Rx   d 8 {spaced}",
    ),
    "relative.asc": (
        "date Wed Jan 01 00:00:00.000 2025\nbase hex  timestamps relative\n"
        "internal events logged\n",
        "{delta:11.6f} 1  {id:<15X} Rx   d 8 {spaced}",
    ),
    "bps.trc": (
        ";$FILEVERSION=2.1\n;$STARTTIME=45658.0\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n",
        "{number:7} {ms:13.3f} DT 1      {id:04X} Rx -  8    {spaced}",
    ),
    "bps.csv": (
        "timestamp,arbitration_id,extended,remote,error,dlc,data\n",
        "{epoch},{id:#x},0,0,0,8,{base64}",
    ),
    "gvret.csv": (
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n",
        "{us},{id:08X},false,Rx,0,8,{cells},",
    ),
    "busmaster.log": ("***BUSMASTER Ver 3.2.2***\n", "{clock} Rx 1 0x{id:03X} s 8 {spaced} "),
    "bps.crtd": ("", "{epoch:.6f} 1R11 {id:03X} {spaced}"),
    "slcan.txt": ("", "t{id:03X}8{packed}{ticks:04X}"),
    "arduino.txt": ("", "{seconds:.6f} ID: 0x{id:X} DLC: 8 Data: {spaced}"),
}


def write_can_text(
    name: str, path: Path, count: int, traffic: Callable[[int], Iterator[Row]] = bps
) -> None:
    header, row = CAN_TEXTS[name]
    with path.open("w") as file:
        file.write(header)
        before = START
        for number, (time, can_id, data) in enumerate(traffic(count), 1):
            us = (time - START) // MICROSECOND
            minutes, ticks = divmod(us // 100, 600_000)
            hours, minutes = divmod(minutes, 60)
            line = row.format(
                number=number,
                epoch=time // MICROSECOND / 1e6,
                seconds=us / 1e6,
                delta=(time - before) / SECOND,
                ticks=us // 1000 % 60_000,
                ms=us / 1e3,
                us=us,
                clock=f"{hours:02}:{minutes:02}:{ticks // 10_000:02}:{ticks % 10_000:04}",
                id=can_id,
                packed=data.hex().upper(),
                spaced=data.hex(" ").upper(),
                cells=data.hex(",").upper(),
                base64=base64.b64encode(data).decode(),
            )
            file.write(line + "\n")
            before = time


def write_logic(path: Path, count: int) -> None:
    """SSP at 115200,8N2, sampled at 4 MHz. 1,000,000 stands for 60 s."""
    rate, rows = 4_000_000, list(ssp(count * 24 // 1000))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("version", "2")
        archive.writestr(
            "metadata",
            "[device 1]\ncapturefile=logic-1\ntotal probes=8\nsamplerate=4 MHz\nprobe1=RX\n"
            "unitsize=1\n",
        )
        for second in range(len(rows) // 400):
            samples = np.ones(rate, np.uint8)
            for end, _, data in rows[400 * second : 400 * (second + 1)]:
                characters = np.frombuffer(data, np.uint8).astype(np.int64) << 1 | 0x600
                bits = (characters[:, None] >> np.arange(11) & 1).ravel()
                wave = bits[np.arange(len(bits) * rate // 115_200) * 115_200 // rate]
                last = ((end - START) % SECOND + 2 * MILLISECOND) * rate // SECOND
                samples[last - len(wave) : last] = wave
            archive.writestr(f"logic-1-{second + 1}", samples.tobytes())


def _serial(line: str) -> Channel:
    return Channel("line", Medium.SERIAL, MICROSECOND, Line.parse(line))


_CAN = Channel("can0", Medium.CAN, MILLISECOND, bitrate=62_500)
_FAST_CAN = Channel("can0", Medium.CAN, MILLISECOND, bitrate=500_000)
_FAST_LINE = _serial("921600,8N2")
_MAKERS = {
    "bps.pcap": lambda path, count: write_pcap(path, bps(count)),
    "bps.pcapng": lambda path, count: write_recording(path, _CAN, bps(count)),
    "canopen.pcapng": lambda path, n: write_recording(path, _FAST_CAN, _in_cycles(canopen, n)),
    "j1939.pcapng": lambda path, n: write_recording(path, _FAST_CAN, _in_cycles(j1939, n)),
    **{name: partial(write_can_text, name) for name in CAN_TEXTS},
    "car.log": partial(write_can_text, "bps.log", traffic=car),
    "smooth-car.log": partial(write_can_text, "bps.log", traffic=smooth_car),
    "car.dbc": write_car_dbc,
    "gyro.pcapng": lambda path, count: write_recording(path, _FAST_LINE, gyro(count)),
    "gyro-damaged.pcapng": lambda path, n: write_recording(
        path, _FAST_LINE, damaged(gyro(n), 0.05)
    ),
    "gyro-ruined.pcapng": lambda path, n: write_recording(path, _FAST_LINE, damaged(gyro(n), 1)),
    "noise.pcapng": lambda path, count: write_recording(path, _FAST_LINE, noise(count)),
    "modbus.pcapng": lambda path, count: write_recording(path, _serial("19200"), modbus(count)),
    "modbus-stray.pcapng": lambda path, n: write_recording(
        path, _serial("19200"), modbus(n, b"\0")
    ),
    "ssp.pcapng": lambda path, count: write_recording(path, _serial("115200,8N2"), ssp(count)),
    "ssp.sr": write_logic,
}


def made(folder: Path, name: str, count: int) -> str:
    """The path of an input of `count` packets, which is made unless it is there."""
    path = folder / f"{count}-{name}"
    if not path.exists():
        unfinished = path.with_suffix(".part")
        unfinished.unlink(missing_ok=True)
        _MAKERS[name](unfinished, count)
        unfinished.rename(path)
    return str(path)

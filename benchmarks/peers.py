"""Runs bustap beside its peers, as whole processes on the same files, and prints the ratios.

    python benchmarks/peers.py [--packets N] [--runs 3] [--only WORD] [--inputs FOLDER] [--cpu]

The two take turns, and each one's best wall time counts. Output goes to a file. Before a ratio is
printed, the outputs are checked, so that neither can win by doing less. POSIX only.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import agreement

BUSTAP, CANTOOLS = (str(Path(sys.executable).with_name(each)) for each in ("bustap", "cantools"))
MOST_MEGABYTES = 150
OVERVOLTAGE = "can.id == 0x18e && data.data[1] == db && data.data[4] & 08"
# Both programs have these fields. They pick an overvoltage emergency, and an engine's temperatures.
STANDARD_FILTERS = {
    "canopen": "canopen.em.err_code == 0x3210",
    "j1939": "j1939.pgn == 65262 && j1939.src_addr == 0",
}
SICK_AND_CLEAN = {"gyro-damaged.pcapng": "gyro.pcapng", "modbus-stray.pcapng": "modbus.pcapng"}
PYTHON_CAN_READS = ("bps.log", "bps.asc", "relative.asc", "bps.trc", "bps.csv")
ONLY_WE_READ = ("gvret.csv", "busmaster.log", "bps.crtd", "slcan.txt", "arduino.txt")
GYRO_FRAME, LINE_BYTES_A_SECOND = 12, 921_600 / 10
UNKNOWN_BUSES = Path(__file__).resolve().parents[2] / "shared" / "unknown-buses"
NOTHING_LEARNED = 3
PYTHON_CAN = "import can, sys; print(sum(1 for _ in can.LogReader(sys.argv[1])))"
# A process starts with its parent's peak memory, so inputs are made by another one.
MAKE = """
import inputs, pathlib, sys
print(inputs.made(pathlib.Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
"""
# An installed program has its bytecode.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
}


class Run(NamedTuple):
    seconds: float
    megabytes: float


class Case(NamedTuple):
    name: str
    target: float
    # A word that starts with < names an input. With << it is standard input.
    ours: list[str]
    peers: list[str]
    # Given both outputs and the number of packets.
    agree: Callable[[Path, Path, int], bool]
    share: float = 1  # of --packets
    grows: bool = False


def run(command: list[str], output: Path, statuses: Collection[int] = (0, 1), *, cpu: bool) -> Run:
    """A sick bus fails its audit, with status 1."""
    source = next((each[2:] for each in command if each.startswith("<<")), os.devnull)
    command = [each for each in command if not each.startswith("<<")]
    with open(source, "rb") as given, output.open("wb") as out, tempfile.TemporaryFile() as errors:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdin=given, stdout=out, stderr=errors, env=ENVIRONMENT)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = usage.ru_utime + usage.ru_stime if cpu else time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        if process.returncode not in statuses or b"Traceback" in errors.read():
            errors.seek(0)
            sys.exit(f"{' '.join(command)} exited with {process.returncode}: {errors.read()!r}")
    return Run(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def everyday_cases() -> Iterator[Case]:
    tshark, decode = ["tshark", "-n", "-r", "<bps.pcapng"], ["decode", "<bps.pcapng"]
    case = partial(Case, grows=True)
    yield case("decode", 2, decode, tshark, agreement.all_frames)
    yield case("decode -V", 1, [*decode, "-V"], [*tshark, "-V"], agreement.same_trees, 0.1)
    ours, peers = [*decode, "-T", "json"], [*tshark, "-T", "ek"]
    yield case("decode -T json", 5, ours, peers, agreement.same_json)
    fields = ["-T", "fields", "-e", "frame.number", "-e", "frame.time_relative", "-e", "can.id"]
    ours, peers = [*decode, *fields, "-e", "frame.raw"], [*tshark, *fields, "-e", "data.data"]
    yield Case("decode -T fields", 2, ours, peers, agreement.all_frames)
    for file in ("bps.pcapng", "bps.pcap"):
        peers, grows = ["tshark", "-n", "-r", f"<{file}", "-Y", OVERVOLTAGE], file == "bps.pcapng"
        ours = ["decode", f"<{file}", "-Y", "bps.overvoltage == 1"]
        yield Case(f"decode -Y, {file}", 7, ours, peers, agreement.same_frames, grows=grows)
        yield Case(f"audit, {file}", 4, audit(file), peers, agreement.audited_all, grows=grows)
    ours, peers = ["export", "<bps.pcapng", "-w", "-", "-T", "pcapng"], [*tshark, "-w", "-"]
    yield case("export to pcapng", 1, ours, peers, agreement.same_packets)
    for file in ("car.log", "smooth-car.log"):
        ours, grows = ["decode", f"<{file}", "--dbc", "<car.dbc", "-T", "json"], file == "car.log"
        peers = [CANTOOLS, "decode", "--single-line", "<car.dbc", f"<<{file}"]
        yield Case(f"DBC to JSON, {file}", 5, ours, peers, agreement.same_signals, grows=grows)
    for sick, clean in SICK_AND_CLEAN.items():
        peers = [BUSTAP, *audit(clean)]
        yield case(f"audit, {sick}", 1 / 3, audit(sick), peers, agreement.found_the_sickness)
    for file, target in (("gyro.pcapng", 5), ("ssp.pcapng", 1.5)):
        peers, grows = ["tshark", "-n", "-r", f"<{file}"], file == "gyro.pcapng"
        yield Case(f"audit, {file}", target, audit(file), peers, agreement.audited_all, grows=grows)


def audit(file: str) -> list[str]:
    return ["audit", f"<{file}", "-T", "json"]


def cases() -> Iterator[Case]:
    yield from everyday_cases()
    for protocol, text in STANDARD_FILTERS.items():
        file = f"{protocol}.pcapng"
        ours = ["decode", f"<{file}", "-Y", text]
        peers = ["tshark", "-n", "-r", f"<{file}", "-d", f"can.subdissector,{protocol}", "-Y", text]
        yield Case(f"decode -Y, {file}", 3, ours, peers, agreement.same_frames)
    for file in (*PYTHON_CAN_READS, *ONLY_WE_READ):
        ours = ["decode", f"<{file}", "-Y", "frame.number == COUNT"]
        peers = [
            sys.executable,
            "-c",
            PYTHON_CAN,
            f"<{'bps.log' if file in ONLY_WE_READ else file}",
        ]
        yield Case(f"CAN text, {file}", 2, ours, peers, agreement.read_all)
    ours = ["decode", "<ssp.sr", "-T", "fields", "-e", "frame.raw"]
    peers = ["sigrok-cli", "-i", "<ssp.sr", "-P", "uart:rx=RX:baudrate=115200", "-B", "uart=rx"]
    yield Case("decode, ssp.sr", 10, ours, peers, agreement.same_bytes)
    yield Case("--help", 1 / 1.5, ["--help"], ["tshark", "--help"], lambda *_: True)
    ours, peers = ["decode", "<bps.pcapng"], ["tshark", "-n", "-r", "<bps.pcapng"]
    yield Case("decode, a small file", 1 / 1.5, ours, peers, agreement.all_frames, 1e-4)


class Bench:
    def __init__(self, inputs: Path, scratch: Path, packets: int, runs: int, cpu: bool) -> None:
        self._inputs, self._scratch, self._packets, self._runs = inputs, scratch, packets, runs
        self._run = partial(run, cpu=cpu)

    def _command(self, words: list[str], count: int) -> list[str]:
        def filled(word: str) -> str:
            if not word.startswith("<"):
                return word.replace("COUNT", str(count))
            make = [sys.executable, "-c", MAKE, self._inputs, word.lstrip("<"), str(count)]
            path = subprocess.check_output(make, cwd=Path(__file__).parent, text=True).strip()
            return "<<" * word.startswith("<<") + path

        return list(map(filled, words))

    def _best(self, commands: list[list[str]], outputs: list[Path]) -> list[Run]:
        turns = [list(map(self._run, commands, outputs)) for _ in range(self._runs)]
        return list(map(min, zip(*turns, strict=True)))

    def compare(self, case: Case) -> str:
        if not shutil.which(case.peers[0]):
            return f"{case.name:<30} skipped: {case.peers[0]} is not installed"
        # The inputs are made in cycles of 20 packets.
        count = max(round(self._packets * case.share / 20), 1) * 20
        outputs = [self._scratch / "ours", self._scratch / "peers"]
        commands = [self._command(each, count) for each in ([BUSTAP, *case.ours], case.peers)]
        ours, peers = self._best(commands, outputs)
        if not case.agree(*outputs, count):
            sys.exit(f"{case.name}: the outputs do not agree")
        ratio = peers.seconds / ours.seconds
        missed = "  missed" * (ratio < case.target or ours.megabytes > MOST_MEGABYTES)
        return (
            f"{case.name:<30} {ours.seconds:6.2f} s {peers.seconds:6.2f} s {ratio:6.2f}× "
            f"{case.target:6.2g}× {ours.megabytes:4.0f} MB{missed}"
        )

    def grow(
        self, name: str, words: list[str], share: float = 1, most: int = MOST_MEGABYTES
    ) -> str:
        """The output is thrown away, since JSON would take 6 GB."""
        counts = [round(self._packets * share) * times for times in (1, 10)]
        commands = [self._command([BUSTAP, *words], count) for count in counts]
        small, large = self._best(commands, [Path(os.devnull)] * 2)
        growth = large.seconds / small.seconds
        missed = "  missed" * (growth > 11 or large.megabytes > most)
        return (
            f"{name:<30} {small.seconds:6.2f} s {large.seconds:6.2f} s {growth:6.1f}× "
            f"{small.megabytes:4.0f} MB {large.megabytes:4.0f} MB{missed}"
        )

    def pace(self, file: str) -> str:
        fields = ["-T", "fields", "-e", "frame.len", "-e", "frame.errors", "-e", "frame.info"]
        command = self._command([BUSTAP, "decode", f"<{file}", *fields], self._packets)
        (best,) = self._best([command], [self._scratch / "ours"])
        size = GYRO_FRAME * self._packets
        if agreement.bytes_listed(self._scratch / "ours") != size:
            sys.exit(f"{file}: the packets do not hold all of its bytes")
        line_seconds = size / LINE_BYTES_A_SECOND
        ratio = line_seconds / best.seconds
        return (
            f"{file:<30} {best.seconds:6.2f} s {line_seconds:6.1f} s {ratio:6.1f}× "
            f"{10:6}× {best.megabytes:4.0f} MB" + "  missed" * (ratio < 10)
        )

    def learn(self, recording: Path) -> str:
        written = self._scratch / ("learned.dbc" if recording.suffix == ".log" else "learned.py")
        written.unlink(missing_ok=True)
        command = [BUSTAP, "learn", str(recording), "-w", str(written), "--force"]
        best = min(
            self._run(command, self._scratch / "ours", (0, NOTHING_LEARNED))
            for _ in range(self._runs)
        )
        missed = "  missed" * (best.seconds > 30 or best.megabytes > 500)
        nothing = "  nothing was learned" * (not written.exists())
        return (
            f"{recording.name:<30} {best.seconds:6.2f} s {best.megabytes:4.0f} MB{nothing}{missed}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--packets", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument(
        "--only", default="", help="the cases with this in their name, or: noise, growth, learn"
    )
    parser.add_argument("--inputs", type=Path, help="a folder that keeps the inputs for next time")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, as on a busy machine")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        inputs = (asked.inputs or scratch).resolve()
        inputs.mkdir(exist_ok=True)
        bench = Bench(inputs, scratch, asked.packets, asked.runs, asked.cpu)
        if chosen := [each for each in cases() if asked.only in each.name]:
            print(f"{f'{asked.packets:,} packets':<30}   bustap     peer  faster  target  memory")
        for case in chosen:
            print(bench.compare(case), flush=True)
        if asked.only in ("", "noise"):
            print(f"\n{'Beside a 921,600-baud line':<30}   bustap     line  faster  target  memory")
            for file in ("noise.pcapng", "gyro-ruined.pcapng"):
                print(bench.pace(file), flush=True)
        if asked.only in ("", "growth"):
            print(f"\n{'At ten times the size':<30}     once  tenfold  growth  peak memory")
            for case in cases():
                if case.grows:
                    print(bench.grow(case.name, case.ours, case.share), flush=True)
            print(bench.grow("stats", ["stats", "<bps.pcapng"]), flush=True)
            parquet = ["export", "<bps.pcapng", "-w", str(scratch / "out.parquet"), "--force"]
            print(bench.grow("export to Parquet", parquet, most=300), flush=True)
        if asked.only in ("", "learn"):
            print(f"\n{'learn':<30}     time  peak memory")
            if not UNKNOWN_BUSES.is_dir():
                print(f"skipped: there is no {UNKNOWN_BUSES}")
            for recording in sorted(n for n in UNKNOWN_BUSES.glob("*.*") if n.suffix != ".md"):
                print(bench.learn(recording), flush=True)


if __name__ == "__main__":
    main()

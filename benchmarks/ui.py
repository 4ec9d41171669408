"""How quick the UI is on a large file, and whether it keeps up with fast buses.

    python benchmarks/ui.py [--packets 1000000] [--runs 3] [--seconds 20] [--cpu]

It runs the real application without a terminal, at 160×48. A time covers the work and the drawing
of the whole screen, but not the terminal's own. The traffic is simulated. The files are loaded in
turn, and each one's best time counts.
"""

import argparse
import asyncio
import os
import statistics
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from textual.pilot import Pilot

from analyzer.analysis.analyzer import Analyzer
from analyzer.cli.launch import SWITCH_SECONDS
from analyzer.cli.tuning import tune_process
from analyzer.core.records import Records
from analyzer.core.settings import Settings
from analyzer.formats.pcapng.recorder import Recorder
from analyzer.formats.reading import ReadOptions, read_files
from analyzer.sources.opening import SourceSpec
from analyzer.ui.app import BustapApp
from analyzer.ui.preferences import FOLDER_VARIABLE
from analyzer.ui.session import Session
from analyzer.ui.store.sorting import Sorting, SortKey
from analyzer.ui.views.packets import PacketsView

CAPTURES = Path(__file__).resolve().parent.parent / "captures"
SIZE = (160, 48)
FILTERS = ("bps.voltage > 54.6", "frame.errors", "frame.reply_delay > 3ms", "can.id == 0x18e")
FAST_TAPS = ("sim:gyro,rate=4000", "sim:curvv,rate=10000")
ONE_BUS, SIX_BUSES = "bps.pcapng", "mixed.pcapng"
MOST_TIMES_SLOWER, LATEST_FIRST_ROWS, MOST_BYTES = 2, 0.5, 100


class Load(NamedTuple):
    seconds: float
    first_rows: float


def missed(figure: float, most: float) -> str:
    return "  missed" * (figure > most)


def write_long_capture(sample: str, path: Path, packets: int) -> int:
    """A sample, over and over. Gives the number of its packets, which may be a few more."""
    once = Records.concatenate(list(read_files([str(CAPTURES / sample)], ReadOptions(), print)))
    in_sample = sum(len(each.packets) for each in Analyzer().run([once]) if each.packets)
    period, turns = int(once.time[-1] - once.time[0]) + 50_000_000, -(-packets // in_sample)
    with Recorder(path) as recorder:
        for turn in range(turns):
            shift = turn * period
            recorder.write(
                replace(once, time=once.time + shift, since=once.since + shift, now=None)
            )
    return turns * in_sample


def timed(app: BustapApp, action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    while not app.session.selection.complete:
        app.session.refresh()
    app.catch_up()
    app.screen._compositor.render_full_update().render_segments(app.console)
    return 1000 * (time.perf_counter() - start)


def report(name: str, times: list[float]) -> None:
    print(f"  {name:<32} median {statistics.median(times):6.1f} ms, worst {max(times):6.1f} ms")


@asynccontextmanager
async def loaded(
    path: Path, count: int, clock: Callable[[], float]
) -> AsyncIterator[tuple[Pilot, Load]]:
    session = Session(Settings())
    app = BustapApp(session)
    start = clock()
    session.show(session.open_feed(SourceSpec(files=(str(path),))))
    async with app.run_test(size=SIZE) as pilot:
        while not len(session.held) and not session.decoding.finished:
            await asyncio.sleep(0.01)
        first_rows = clock() - start
        while not session.decoding.finished:
            await asyncio.sleep(0.01)
        app.catch_up()
        load = Load(clock() - start, first_rows)
        if (error := session.decoding.error) or len(session.held) != count:
            sys.exit(
                f"{path.name}: {len(session.held):,} of {count:,} packets came; error: {error}"
            )
        yield pilot, load
    session.close()


async def large_files(files: dict[Path, int], runs: int, clock: Callable[[], float]) -> None:
    loads: dict[str, list[Load]] = {path.name: [] for path in files}
    for run in range(runs):
        for path, count in files.items():
            async with loaded(path, count, clock) as (pilot, load):
                loads[path.name].append(load)
                if run == runs - 1:
                    print(f"{path.name}: {count:,} packets")
                    seconds, first = map(min, zip(*loads[path.name], strict=True))
                    print(f"  first rows after {first:.2f} s{missed(first, LATEST_FIRST_ROWS)}")
                    print(f"  all after {seconds:.2f} s")
                    await use(pilot)
    ratio = min(loads[SIX_BUSES]).seconds / min(loads[ONE_BUS]).seconds
    print(
        f"{SIX_BUSES} takes {ratio:.1f}× as long to load as {ONE_BUS}; "
        f"the target is {MOST_TIMES_SLOWER}×{missed(ratio, MOST_TIMES_SLOWER)}"
    )


async def use(pilot: Pilot) -> None:
    app = pilot.app
    session, count = app.session, len(app.session.held)
    size = session.store.size / count
    print(f"  {size:.1f} bytes a packet, a filter's included{missed(size, MOST_BYTES)}")
    view = app.main.query_one(PacketsView)
    for text in FILTERS:
        times = []
        for _ in range(5):
            times.append(timed(app, lambda text=text: view.apply_filter(text)))
            view.apply_filter("")
            await pilot.pause()
        report(text, times)
    view.show_packet(count // 2)
    report("a line down", [timed(app, lambda: view.list.action_step(1)) for _ in range(50)])
    report("a page down", [timed(app, lambda: view.list.action_turn(1)) for _ in range(50)])
    for name in ("frame.len", "can.id", "frame.message"):
        sorts = [Sorting(session.selection, session.catalog, SortKey(name)) for _ in range(3)]
        report(f"sort by {name}", [timed(app, each.order) for each in sorts])


async def fast_buses(seconds: float) -> None:
    session = Session(Settings())
    app = BustapApp(session)
    session.show(session.open_feed(SourceSpec(taps=FAST_TAPS, duration=int(seconds * 1e9))))
    start, cpu, behind = time.perf_counter(), time.process_time(), 0.0
    async with app.run_test(size=SIZE):
        while not session.decoding.finished:
            await asyncio.sleep(0.1)
            if len(held := session.held):
                newest = int(held.take([held.end - 1]).time[0])
                behind = max(behind, (time.time_ns() - newest) / 1e9)
            # Without a terminal, Textual would leave out this part of the work.
            app.screen._compositor.render_full_update().render_segments(app.console)
        app.catch_up()
        share = (time.process_time() - cpu) / (time.perf_counter() - start)
        decoding, count = session.decoding, session.held.end - 1
        heard = sum(bus.records for bus in decoding.pipeline.buses.values())
        print(f"{' and '.join(FAST_TAPS)}, for {seconds:g} s")
        print(f"  {heard:,} records, {count:,} packets, {count / seconds:,.0f} a second")
        print(f"  {decoding.totals.losses} losses, {session.held.dropped} dropped")
        print(f"  the list was at most {behind:.2f} s behind; {share:.0%} of one core")
        print(f"  {decoding.store.size / len(session.held):.1f} bytes a packet")
    session.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--packets", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="time loads by CPU, on a busy machine")
    options = parser.parse_args()
    # As the command does.
    tune_process()
    sys.setswitchinterval(SWITCH_SECONDS)
    if options.packets:
        with tempfile.TemporaryDirectory() as folder:
            paths = Path(folder, ONE_BUS), Path(folder, SIX_BUSES)
            files = {each: write_long_capture(each.name, each, options.packets) for each in paths}
            clock = time.process_time if options.cpu else time.perf_counter
            asyncio.run(large_files(files, options.runs, clock))
    if options.seconds:
        asyncio.run(fast_buses(options.seconds))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as preferences:
        os.environ[FOLDER_VARIABLE] = preferences
        main()

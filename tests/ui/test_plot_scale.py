"""Outliers and clock steps do not flatten a chart, and any byte or bit can be plotted."""

import numpy as np
import pytest

from analyzer.core.outliers import usual_range
from tests.decoding import MS, rrg, serial_channel, timed_rows
from tests.ui.rig import using, write_capture


@pytest.mark.parametrize(
    ("counts", "limits", "expected"),
    [
        ({10: 50, 12: 50, 9000: 1}, (), (10, 12)),
        ({-9000: 1, 10: 50, 12: 50, 9000: 1}, (), (10, 12)),
        ({10: 99, 11: 1, 9000: 1}, (), (10, 11)),
        ({10: 50, 12: 50, 9000: 1}, (100,), (10, 100)),
        ({10: 50, 12: 50, 200: 1}, (100,), (10, 200)),
        ({10: 50, 12: 50, 9000: 20}, (), (10, 9000)),
        ({0: 999, 1: 1}, (), (0, 1)),
        ({1: 1, 2: 1, 9000: 1}, (), (1, 9000)),
        ({7: 100}, (), (7, 7)),
    ],
)
def test_only_a_few_distant_values_are_outliers(counts, limits, expected):
    assert usual_range(np.array(list(counts)), np.array(list(counts.values())), limits) == expected


def stepped_log(folder):
    """Byte 1 goes from 16 to 19 but is once 255, and the clock steps by a day halfway."""
    path = folder / "stepped.log"
    lines = (
        f"({1 + n / 10 + 86400 * (n >= 50):.6f}) can0 123#00{255 if n == 70 else 16 + n % 4:02X}\n"
        for n in range(100)
    )
    path.write_text("".join(lines))
    return path


async def test_an_outlier_and_a_clock_step_are_left_out_and_told(tmp_path):
    async with using(stepped_log(tmp_path)) as user:
        await user.open_view("Plot")
        await user.enter("p", "byte 1")
        await user.sees("▲ 1 off the scale", "is cut out", "19 ┤", "16 ┤", " 4 s", "+4 s")
        await user.press("h")
        await user.sees("◆ 255", "at 86407.000000 s, packet 71")
        await user.command("full scale")
        await user.sees("200 ┤", "80000 s")
        assert "off the scale" not in user.screen


async def test_a_bit_of_a_serial_packet_and_a_name_that_nothing_has(flow_file):
    async with using(flow_file) as user:
        await user.open_view("Plot")
        await user.press("p", *"zzz")
        await user.sees("No numeric field matches.")
        await user.press("escape")
        # Each of the 58 intact packets starts with 0x11.
        for bit, value in ((4, "1"), (5, "0")):
            await user.enter("p", f"byte 0 bit {bit}")
            await user.sees(f"Byte 0, bit {bit}")
            figures = ["58", value, value, value]
            await user.until(lambda n=figures: any(n == each.split()[-4:] for each in user.lines))


async def test_a_histogram_counts_what_is_off_its_scale(tmp_path):
    packets = []
    for n in range(40):
        packets += [(50 * MS, rrg(0x11)), ((30 + n % 3) * MS, rrg(0x11, "000100"))]
    packets[40] = (60_000 * MS, rrg(0x11))
    path = write_capture(tmp_path / "pause.pcapng", timed_rows(serial_channel(), packets))
    async with using(path, size=(160, 48)) as user:
        await user.open_view("Timing")
        await user.sees("─ rrg.byte_gap on")
        await user.press("down")
        await user.sees("1 off the scale, up to")
        await user.press("w")
        await user.type(str(tmp_path / "report.html"))
        await user.press("enter")
        await user.sees("Saved")
    assert "outliers stand at the edge" in (tmp_path / "report.html").read_text(encoding="utf-8")

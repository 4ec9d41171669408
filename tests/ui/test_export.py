"""What a user does to get packets out of the UI."""

import csv
import json
import threading
from pathlib import Path

import pytest

from analyzer.formats.reading import ReadOptions, read_files
from analyzer.writers.export.opening import Export
from tests.decoding import can_rows, decode, rrg
from tests.support import ROOT, needs_pty
from tests.ui.rig import ASK_FLOW, FLOW, audit_of, using, write_capture


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def channels(path):
    return [each for batch in read_files([path], ReadOptions(), print) for each in batch.channels]


def packets(path):
    return decode(read_files([path], ReadOptions(), pytest.fail))


async def name_it(user, name):
    await user.sees("packets as")
    user.app.focused.value = name
    await user.press("enter")


@pytest.fixture
def slow_disk(monkeypatch):
    """An export waits in its first write until the test lets it go on."""
    may_go_on, write = threading.Event(), Export.write
    monkeypatch.setattr(Export, "write", lambda *given: (may_go_on.wait(30), write(*given)))
    yield may_go_on
    may_go_on.set()


async def test_filter_a_file_and_export_the_result(flow_file):
    async with using(flow_file) as user:
        await user.enter("slash", "rrg.flow > 27.5")
        await user.sees("3 of 60 packets")
        await user.press("x")
        await user.sees("Filtered  3 packets: rrg.flow > 27.5", "All       60 packets")
        await user.press("enter")
        await user.sees("flow-filtered.pcapng")
        await user.press("enter")
        await user.sees("Exported 3 packets to flow-filtered.pcapng")

        await user.press("o")
        await user.type("flow-filtered.pcapng")
        await user.press("enter")
        await user.sees("3 of 3 packets", "flow 28 %", "flow 29 %", "flow 30 %")
    assert [each["frame.raw"] for each in packets("flow-filtered.pcapng")] == [
        rrg(0x11, data) for data in ("000af0", "000b54", "000bb8")
    ]
    assert all(each.filtered for each in channels("flow-filtered.pcapng"))


async def test_marked_packets_and_names_that_will_not_do(flow_file):
    original = Path(flow_file).read_bytes()
    Path("taken.csv").write_text("mine")
    async with using(flow_file) as user:
        await user.press("down", "m", "end", "m", "x")
        await user.sees("Marked  2 packets")
        await user.press("enter")
        for name, fault in [
            ("flow.pcapng", "is an input"),
            ("out.doc", "cannot tell the format"),
            ("absent/out.csv", "folder exists"),
            ("-", "Give the name of a file"),
            ("taken.csv", "taken.csv exists"),
        ]:
            await name_it(user, name)
            await user.sees(fault)
        await user.press("enter")
        await user.sees("packets as")
        assert Path("taken.csv").read_text() == "mine"
        await user.press("enter")
        await user.sees("Replace it")
        await user.press("down", "enter")
        await user.sees("Exported 2 packets")

        await user.press("M", "down", "enter", "x")
        await name_it(user, "serial.asc")
        await user.sees("nothing was exported", "CAN")
    with open("taken.csv", encoding="utf-8-sig") as file:
        assert [row["frame.number"] for row in csv.DictReader(file)] == ["2", "60"]
    assert Path(flow_file).read_bytes() == original
    assert not Path("serial.asc").exists()


async def test_all_packets_read_back_with_the_same_verdicts():
    source = ROOT / "captures" / "mixed.pcapng"
    async with using(source) as user:
        await user.press("x")
        await name_it(user, "all.pcapng")
        await user.sees("Exported", "to all.pcapng")
    assert "fail" in {each["verdict"] for each in audit_of(source)}
    assert audit_of("all.pcapng") == audit_of(source)


async def test_it_says_that_the_oldest_were_dropped():
    path = write_capture("long.pcapng", can_rows([(0x123, "0102")] * 60_000))
    async with using(path, memory_cap=1 << 20) as user:
        lack = f"the oldest {user.session.held.dropped:,} packets"
        await user.press("x")
        await user.sees(f"It will lack {lack}")
        await user.press("enter")
        await name_it(user, "rest.pcapng")
        await user.sees("Exported", f"it lacks {lack}")
    assert all(each.filtered for each in channels("rest.pcapng"))


@needs_pty
async def test_a_live_capture_goes_on_meanwhile(wire, slow_disk):
    async with using(taps=[f"serial:{wire.path}@19200"]) as user:
        wire.send((ASK_FLOW + FLOW) * 4)
        await user.sees("8 packets")
        await user.press("x")
        await name_it(user, "so-far.pcapng")
        await user.sees("Exporting 0%")
        wire.send(ASK_FLOW + FLOW)
        await user.is_on(10)
        slow_disk.set()
        await user.sees("Exported 8 packets")
    assert [each["frame.raw"] for each in packets("so-far.pcapng")] == [
        ASK_FLOW,
        FLOW,
    ] * 4
    assert not any(each.filtered for each in channels("so-far.pcapng"))


async def test_quitting_asks_and_an_abandoned_export_leaves_nothing(flow_file, slow_disk, tmp_path):
    Path("old.jsonl").write_text("{}")
    async with using(flow_file) as user:
        await user.press("x")
        await name_it(user, "old.jsonl")
        await user.sees("Replace it")
        await user.press("down", "enter")
        await user.sees("Exporting")
        for keys in (["q", "enter"], ["x", "down", "enter"]):
            await user.press(keys[0])
            await user.sees("An export is being written")
            await user.press(*keys[1:])
            await user.until(lambda: user.app.screen is user.app.main)
        slow_disk.set()
        await user.sees("was abandoned")
    assert json.loads(Path("old.jsonl").read_text()) == {}
    assert not list(tmp_path.glob(".*"))


async def test_parquet_has_the_values(flow_file):
    parquet = pytest.importorskip("pyarrow.parquet", reason="needs the parquet extra")
    async with using(flow_file) as user:
        await user.enter("x", "values.parquet")
        await user.sees("Exported 60 packets")
    assert parquet.read_table("values.parquet")["rrg.flow"][:4].to_pylist() == [None, 1, None, 2]


async def test_csv_has_the_values_and_the_columns_of_the_list(flow_file):
    async with using(flow_file) as user:
        user.view.list.set_fields(["frame.len", "gone.field"])
        await user.enter("x", "values.csv")
        await user.sees("Exported 60 packets")
    with open("values.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["rrg.flow"] and float(row["rrg.flow"]) for row in rows[:4]] == ["", 1, "", 2]
    assert rows[0]["frame.len"] == "10"
    assert {name.partition(".")[0] for name in rows[0]} == {"frame", "can", "rrg"}

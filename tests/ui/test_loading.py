"""DBC files, plugins and profiles are loaded into a running UI."""

import re
from pathlib import Path

import pytest

from tests.ui.rig import using

ROOT = Path(__file__).parents[2]
PLUGIN = """
from bustap import kit

class Pump(kit.CanPlugin):
    name = "pump"
    title = "Pump"
    messages = (kit.Message("{}", can_id=0x123, length=2),)
"""


def write_dbc(folder, name, can_id, signal):
    path = folder / f"{name}.dbc"
    path.write_text(f'BO_ {can_id} {name}: 2 X\n SG_ {signal} : 0|8@1+ (2,0) [0|0] "rpm" X\n')
    return str(path)


@pytest.fixture
def can_log(tmp_path):
    path = tmp_path / "bus.log"
    path.write_text("".join(f"({n / 10 + 1:.6f}) can0 {123 + n % 2}#1500\n" for n in range(60)))
    return path


async def load(user, what, path, *choice):
    await user.command(f"load a {what}")
    await user.press(*choice)
    await user.type(str(path))
    await user.press("enter")


async def test_dbc_files_are_added_and_replaced(can_log, tmp_path):
    async with using(can_log) as user:
        await load(user, "dbc", write_dbc(tmp_path, "Engine", 0x123, "Speed"))
        await user.sees("Speed 42 rpm")
        await load(user, "dbc", write_dbc(tmp_path, "Fan", 0x124, "Spin"), "down", "enter")
        await user.sees("Speed 42 rpm", "Spin 42 rpm")
        await user.enter("slash", "dbc.Engine.Speed > 1")
        await user.sees("30 of 60")
        await load(user, "dbc", write_dbc(tmp_path, "Other", 0x500, "Level"), "enter")
        await user.sees("The DBC file fits hardly any frame")
        assert "rpm" not in user.screen
        assert user.session.filter_text == ""


async def test_a_dbc_that_fits_nothing_is_told_beside_graver_findings(tmp_path):
    async with using(ROOT / "captures/j1939-faults.pcapng") as user:
        await load(user, "dbc", write_dbc(tmp_path, "Other", 0x500, "Level"))
        await user.sees("The DBC file fits hardly any frame. It defines 0 of")


async def test_a_plugin_is_loaded_again_and_a_mistake_changes_nothing(can_log, tmp_path):
    path = tmp_path / "pump.py"
    async with using(can_log, size=(160, 24)) as user:
        for message in ("first", "second"):
            path.write_text(PLUGIN.format(message))
            await load(user, "plugin", path)
            await user.until(lambda name=message: re.search(f"pump +{name}", user.screen))
        before = user.session.settings, user.session.decoding
        path.write_text("def (")
        await load(user, "plugin", path)
        await user.sees("SyntaxError", "Nothing was changed.")
        assert (user.session.settings, user.session.decoding) == before


async def test_a_profile_judges_anew_and_holds_for_the_next_source(flow_file, can_log, tmp_path):
    path = tmp_path / "strict.toml"
    path.write_text('version = 1\nlimits."rrg.reply_delay" = { at_most = "1ms" }\n')
    async with using(flow_file) as user:
        await user.sees("! 0 violations")
        await load(user, "profile", path)
        await user.until(lambda: user.session.decoding.totals.violations >= 28)
        await user.enter("o", str(can_log))
        await user.sees("id 123")
        assert user.session.settings.profile.path == str(path)


async def test_tab_completes_a_path_and_a_slip_can_be_mended(can_log, tmp_path):
    write_dbc(tmp_path, "pump_new", 0x123, "Speed")
    write_dbc(tmp_path, "pump_old", 0x123, "Flow")
    async with using(can_log) as user:
        await user.command("load a dbc")
        await user.type(str(tmp_path / "p"))
        await user.press("tab")
        await user.sees("pump_new.dbc and pump_old.dbc")
        await user.press("n", "enter")
        await user.sees("Nothing was changed.")
        await user.press("e", "tab", "enter")
        await user.sees("Speed 42 rpm")

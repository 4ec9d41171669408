"""The diagnosis in the UI: in sight at once, with its evidence and its remedy a key away."""

import asyncio

from tests.decoding import EPOCH, MS, gyro, rrg, serial_channel
from tests.dissectors.modbus.frames import ANSWER, ASK, frame
from tests.support import ROOT, needs_pty
from tests.ui.rig import using, write_capture


async def test_the_gravest_finding_is_in_sight_and_enter_walks_its_evidence():
    async with using(ROOT / "captures" / "modbus-sick.pcapng") as user:
        await user.sees("Two devices likely answer as unit 7.")
        for number in (4, 15):
            await user.open_view("Findings")
            await user.sees("The idle bus likely floats", "Unplug one device")
            await user.press("enter")
            await user.is_on(number)


async def test_one_key_applies_the_option_that_bustap_needs(tmp_path):
    channel = serial_channel("115200,8N2")
    rows = [
        (channel, EPOCH + 10 * n * MS, gyro(n + 1, 2500, 9000 * (n % 3) + n // 3))
        for n in range(90)
    ]
    async with using(write_capture(tmp_path / "three.pcapng", rows)) as user:
        await user.sees("3 senders likely take turns", "A applies it")
        await user.press("A")
        await user.open_view("Devices")
        await user.sees("3 devices")
        await user.open_view("Findings")
        await user.sees("No fault has been found.")


@needs_pty
async def test_a_dead_controller_on_a_live_bus_gives_no_reading(wire):
    async with using(taps=[f"serial:{wire.path}@19200"]) as user:
        for _ in range(8):
            wire.send(rrg(17))
            await asyncio.sleep(0.2)
        await user.sees("Controller 1 is likely dead.")
        await user.open_view("Devices")
        await user.sees("Its packets hold no named values.")


async def test_only_writes_that_were_accepted_are_shown(tmp_path):
    def write(register):
        return frame(f"01 10 {register:04x} 0001 02 04d2")

    packets = [ASK, ANSWER, write(7), frame("01 10 0007 0001"), write(8), frame("01 90 02")]
    packets += [write(9), ASK, ANSWER]
    rows = [(serial_channel(), EPOCH + 50 * n * MS, each) for n, each in enumerate(packets)]
    async with using(write_capture(tmp_path / "writes.pcapng", rows), size=(120, 30)) as user:
        await user.open_view("Devices")
        await user.sees("→ Holding register 7")
        assert user.screen.count("→ Holding register") == 1

"""`bustap simulate`: made-up traffic, into a file or onto new pseudo-terminals."""

from typing import TYPE_CHECKING

import click

from analyzer.core.errors import BustapError

if TYPE_CHECKING:
    from collections.abc import Iterator

    from analyzer.sources.simulator.simulation import Simulation

_FILE_DURATION = "30"


def _tell(message: object) -> None:
    click.echo(str(message), err=True)


@click.command("simulate", short_help="Make traffic, with seeded faults.")
@click.argument("protocols", metavar="PROTOCOL...", nargs=-1, required=True)
@click.option("-w", "path", metavar="FILE", help="Write a .pcapng, .bin or .log file.")
@click.option("--to", type=click.Choice(["pty"]), help="Play on new pseudo-terminals.")
@click.option(
    "--duration",
    metavar="SECONDS",
    help=f"Stop after this long. A file holds {_FILE_DURATION} s unless told otherwise.",
)
@click.option("-c", "count", metavar="N", type=click.IntRange(1), help="Stop after N packets.")
@click.option("--seed", metavar="N", type=int, default=0, help="The same seed, the same traffic.")
@click.option(
    "--faults",
    metavar="LIST",
    multiple=True,
    help="all, damage, alarm, timing, or names such as checksum,no_reply.",
)
@click.option("--force", is_flag=True, help="Overwrite FILE.")
def command(
    protocols: tuple[str, ...],
    path: str | None,
    to: str | None,
    duration: str | None,
    count: int | None,
    seed: int,
    faults: tuple[str, ...],
    force: bool,
) -> None:
    """Simulate devices, each on a bus of its own, and list the faults put in.

    PROTOCOL is ssp, gyro, ssp-gyro, rrg, skm, bps, curvv, modbus, canopen, j1939, nmea2000, uds,
    obd, nmea or dmx. Settings follow it, as in gyro,rate=4000 or bps,supplies=8.

    \b
    bustap simulate rrg bps --faults all -w rack.pcapng
    bustap simulate skm --to pty
    """
    from analyzer.core.durations import parse_duration
    from analyzer.sources.simulator.files import is_raw, write_file
    from analyzer.sources.simulator.simulation import Simulation
    from analyzer.sources.simulator.spec import fault_words, make_devices

    if (path is None) == (to is None):
        raise BustapError("say where the traffic goes: give either -w FILE or --to pty")
    if path is not None and duration is None and count is None:
        duration = _FILE_DURATION
    try:
        length = None if duration is None else parse_duration(duration, bare_seconds=True)
    except ValueError as error:
        raise BustapError(f"--duration: {error}") from None
    words = fault_words(",".join(faults))
    flags = path is not None and not is_raw(path)
    devices = make_devices(protocols, seed=seed, faults=words, flags=flags)

    for device in devices:
        for each in device.ailments:
            _tell(f"on {device.bus}: [{each.finding}] {each.description}")
    if path is None:
        _play(
            [Simulation([each], duration=length, count=count, on_fault=_tell) for each in devices]
        )
        return
    simulation = Simulation(devices, duration=length, count=count, on_fault=_tell)
    write_file(simulation, path, overwrite=force)
    is_sick = any(each.ailments for each in devices)
    # An ailment is no packet's fault, and may leave none whole to count.
    counts = f"{simulation.packets} simulated packets, {len(simulation.faults)} with a fault"
    _tell(f"{path}: {'a simulated sick bus' if is_sick and not simulation.faults else counts}")
    if words and not simulation.faults and not is_sick:
        _tell("it ended before the first fault; make it longer, or add a setting like every=100ms")
    if is_raw(path) and any(each.fault.kind == "timing" for each in simulation.faults):
        _tell("a .bin file has no times, so most timing faults cannot be found in it")


def _play(simulations: list["Simulation"]) -> None:
    from analyzer.sources.simulator.pty import offer

    offer([(each.channels[0], _chunks(each)) for each in simulations], click.echo, _tell)


def _chunks(simulation: "Simulation") -> "Iterator[tuple[int, bytes]]":
    from analyzer.sources.simulator.pty import slcan_line

    serial = simulation.channels[0].line is not None
    for burst, _ in simulation.bursts():
        yield burst.end, burst.data if serial else slcan_line(burst.can_id, burst.data)

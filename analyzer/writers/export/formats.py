"""The table of formats that can be written. A format's module is imported only when it is used."""

from dataclasses import dataclass
from pathlib import PurePath

from analyzer.core.errors import BustapError


@dataclass(frozen=True)
class ExportFormat:
    name: str  # for -T
    title: str
    suffixes: tuple[str, ...]
    writer: str  # under `analyzer`: its Writer or, for fields as text, its printer
    is_text: bool = False
    takes_fields: bool = False
    can_only: bool = False
    can_be_gzipped: bool = True
    # Whether its writer goes back to correct the start: always, or after a filter.
    seeks: bool = False
    seeks_if_filtered: bool = False


FORMATS = {
    each.name: each
    for each in (
        ExportFormat("pcapng", "pcapng, for Wireshark", (".pcapng",),
                     "formats.pcapng.export_writer.PcapngWriter", seeks_if_filtered=True),
        ExportFormat("pcap", "classic pcap", (".pcap", ".cap"), "formats.pcap.PcapWriter"),
        ExportFormat("csv", "CSV", (".csv",),
                     "writers.text.tables.CsvFormat", is_text=True, takes_fields=True),
        ExportFormat("json", "JSON Lines", (".jsonl", ".ndjson", ".json"),
                     "writers.text.json_lines.JsonFormat", is_text=True, takes_fields=True),
        ExportFormat("parquet", "Parquet", (".parquet",), "writers.arrow.parquet.ParquetWriter",
                     takes_fields=True, can_be_gzipped=False),
        ExportFormat("candump", "a candump log", (".log", ".candump"),
                     "formats.canlogs.candump.CandumpWriter", is_text=True, can_only=True),
        ExportFormat("asc", "Vector ASC", (".asc",),
                     "formats.canlogs.asc.AscWriter", is_text=True, can_only=True),
        ExportFormat("blf", "Vector BLF", (".blf",), "formats.canlogs.blf.BlfWriter",
                     can_only=True, can_be_gzipped=False, seeks=True),
    )
}  # fmt: skip


def is_gzipped(path: str) -> bool:
    return path.lower().endswith(".gz")


def format_of(path: str, name: str | None = None) -> ExportFormat:
    """The format that is named, or else the one that the path's extension stands for."""
    if name is not None:
        found = FORMATS.get("json" if name.lower() == "jsonl" else name.lower())
        if not found:
            raise BustapError(f"there is no export format {name!r}; choose {', '.join(FORMATS)}")
    elif path == "-":
        raise BustapError(f"standard output has no extension; give -T {', '.join(FORMATS)}")
    else:
        suffix = PurePath(path.lower().removesuffix(".gz")).suffix
        found = next((each for each in FORMATS.values() if suffix in each.suffixes), None)
        if not found:
            endings = ", ".join(each.suffixes[0] for each in FORMATS.values())
            raise BustapError(f"cannot tell the format of {path}; end its name in {endings}")
    if is_gzipped(path) and not found.can_be_gzipped:
        raise BustapError(f"{found.title} is compressed already; leave out .gz")
    return found

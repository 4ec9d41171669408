"""Checks that both sides of a benchmark did the work. Each gets both outputs and the count."""

import json
import math
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

# Parsing every line of JSON would take longer than making it did.
_ONE_IN = 997
_PACKET_BLOCK = 6


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from file


def _first_words(path: Path) -> Iterator[bytes]:
    return (line.split(None, 1)[0] for line in _lines(path))


def _are_equal(ours: Iterable[Any], peers: Iterable[Any], count: int | None = None) -> bool:
    seen = 0
    for seen, (one, other) in enumerate(zip(ours, peers, strict=True), 1):  # noqa: B007
        if one != other:
            return False
    return seen > 0 if count is None else seen == count


def same_frames(ours: Path, peers: Path, _count: int) -> bool:
    """Those that a filter lets through."""
    return _are_equal(_first_words(ours), _first_words(peers))


def all_frames(ours: Path, peers: Path, count: int) -> bool:
    return _are_equal(_first_words(ours), _first_words(peers), count)


def same_trees(ours: Path, peers: Path, count: int) -> bool:
    def identifiers(path: Path, pattern: bytes) -> Iterator[int]:
        return (int(n[1], 16) for n in map(re.compile(pattern).search, _lines(path)) if n)

    found = identifiers(ours, rb"Identifier: 0x(\w+)"), identifiers(peers, rb"= ID: .*\(0x(\w+)")
    return _are_equal(*found, count)


def same_json(ours: Path, peers: Path, count: int) -> bool:
    """tshark puts a line for Elasticsearch before each packet's."""
    own = map(json.loads, islice(_lines(ours), 0, None, _ONE_IN))
    theirs = (json.loads(n)["layers"] for n in islice(_lines(peers), 1, None, 2 * _ONE_IN))
    return _are_equal(
        ((n["can.id"], n["frame.raw"], "bps.tag" in n) for n in own),
        (
            (int(n["can"]["can_can_id"]), n["data"]["data_data_data"].replace(":", ""), True)
            for n in theirs
        ),
        math.ceil(count / _ONE_IN),
    )


def same_signals(ours: Path, peers: Path, count: int) -> bool:
    own = map(json.loads, islice(_lines(ours), 0, None, _ONE_IN))
    theirs = (n.decode().partition("::")[2] for n in islice(_lines(peers), 0, None, _ONE_IN))
    return _are_equal(
        ({k.rpartition(".")[2]: v for k, v in n.items() if k.startswith("dbc.")} for n in own),
        ({k: float(v) for k, v in re.findall(r"(\w+): ([-\d.]+)", n)} for n in theirs),
        math.ceil(count / _ONE_IN),
    )


def same_packets(ours: Path, peers: Path, count: int) -> bool:
    def packets(path: Path) -> Iterator[bytes]:
        """Each one's time, sizes and bytes, from little-endian pcapng."""
        with path.open("rb") as file:
            while head := file.read(8):
                kind, size = struct.unpack("<II", head)
                body = file.read(size - 8)
                if kind == _PACKET_BLOCK:
                    yield body[4 : 20 + int.from_bytes(body[12:16], "little")]

    return _are_equal(packets(ours), packets(peers), count)


def _audited_bus(path: Path) -> dict[str, Any]:
    report = json.loads(path.read_text())
    (bus,) = report["buses"]
    decoded = sum(n for name, n in bus["packets"].items() if name not in ("can", "data"))
    return {**bus, "decoded": decoded, "verdict": report["verdict"]}


def audited_all(ours: Path, _peers: Path, count: int) -> bool:
    bus = _audited_bus(ours)
    return (bus["verdict"], bus["decoded"]) == ("pass", count)


def found_the_sickness(sick: Path, clean: Path, count: int) -> bool:
    bus = _audited_bus(sick)
    faults = bus["unexplained"]["bytes"] + sum(n["packets"] for n in bus["damage"].values())
    is_whole = 0.99 * count <= bus["decoded"] <= count
    return audited_all(clean, clean, count) and is_whole and faults > 0.04 * count


def read_all(ours: Path, peers: Path, count: int) -> bool:
    return list(_first_words(ours)) == list(_first_words(peers)) == [b"%d" % count]


def same_bytes(ours: Path, peers: Path, _count: int) -> bool:
    return bytes.fromhex(ours.read_text()) == peers.read_bytes()


def bytes_listed(output: Path) -> int:
    """Where each line begins with a packet's length."""
    return sum(map(int, _first_words(output)))

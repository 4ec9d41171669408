"""The table of formats, and how an input is matched to one.

Content decides. A name matters only for raw dumps, which have no signature. To add a format, give
it a row, here or in its package's `signatures.py`, and a module with
`read(stream, options) -> Iterator[Records]`, which is imported only when such a file is opened.
"""

import re

from analyzer.formats import nmea_text
from analyzer.formats.canlogs import signatures as canlogs
from analyzer.formats.hextext import signatures as hextext
from analyzer.formats.lines import refusal
from analyzer.formats.logic import signatures as logic
from analyzer.formats.signatures import Format, Head, has_line, starts
from analyzer.formats.stream import Stream
from analyzer.formats.text import reads_as_words

_UNPACK = "unpack it first (only gzip is read directly)"


_PCAP_MAGICS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\xa1\xb2\xcd\x34")
RAW = Format("raw serial dump", lambda head: head.is_binary, "raw")
FORMATS = (
    Format("pcapng", starts(b"\n\r\r\n"), "pcapng.reader"),
    Format("pcap", starts(*_PCAP_MAGICS, *(magic[::-1] for magic in _PCAP_MAGICS)), "pcap"),
    *canlogs.BINARY,
    *logic.BINARY,
    Format("zip archive", starts(b"PK\3\4"), advice=_UNPACK),
    Format(
        "compressed file",
        starts(b"\xfd7zX", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"\x04\x22\x4d\x18", b"Rar!\x1a"),
        advice=_UNPACK,
    ),
    Format("bzip2 file", lambda head: bool(re.match(rb"BZh\d1AY&SY", head.data)), advice=_UNPACK),
    Format("gzip file inside a gzip file", starts(b"\x1f\x8b\x08"), advice="unpack it once"),
    Format("tar archive", lambda head: head.data[257:262] == b"ustar", advice=_UNPACK),
    Format(
        "Parquet",
        starts(b"PAR1\x15"),
        advice="bustap writes it but does not read it, so name the capture that it was made from",
    ),
    Format("SQLite database", starts(b"SQLite format 3\0")),
    Format(
        "picture or document",
        starts(b"\x89PNG", b"%PDF-", b"\xd0\xcf\x11\xe0", b"\xff\xd8\xff\xe0", b"GIF89a"),
        advice="name a capture file",
    ),
    Format("NMEA log", lambda head: nmea_text.is_bare(head.data), "raw"),
    *canlogs.TEXT,
    *logic.TEXT,
    Format("NMEA log with stamps", lambda head: nmea_text.is_stamped(head.data), "raw"),
    Format("CAN database (DBC)", has_line(rb"(?:BU_ ?:|BO_ \d+ \w+ ?:)"), advice="name a capture"),
)
# Every signature that holds a byte outside text is told apart by this many bytes.
_SHORTEST_HEAD = 4


def identify(stream: Stream) -> Format:
    """The format of an input that can be read. Anything else raises BustapError."""
    found = _match(stream)
    if not found.module:
        raise stream.error(f"cannot read this format: {found.name}; {found.advice}")
    return found


def _match(stream: Stream) -> Format:
    while len(stream.head) < _SHORTEST_HEAD and stream.extend_head():
        pass
    if not stream.head:
        raise stream.error("is empty; check that the capture was saved")
    while True:
        head = Head(stream.head)
        for each in FORMATS:
            if each.matches(head):
                return each
        if RAW.matches(head):
            # A terminal's log can hold a stray control byte.
            is_text = len(head.text) > 0.9 * len(head.data) and stream.suffix != ".bin"
            return hextext.HEX_TEXT if is_text and hextext.HEX_TEXT.matches(head) else RAW
        if not stream.extend_head():
            break
    if stream.suffix == ".bin" or not reads_as_words(head.text):
        return RAW
    for each in (*canlogs.WEAK, *hextext.WEAK):
        if each.matches(head):
            return each
    if not head.text.strip():
        raise stream.error("holds only blank lines; check that the capture was saved")
    raise refusal(
        stream,
        "is text in no known capture format. If these are the very bytes from a serial line, give "
        "it a name that ends in .bin",
    )

"""A capture file, for programs. Heavy imports wait, since the command line passes through here."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

from analyzer.core.errors import BustapError
from bustap._audit import Audit, Finding

if TYPE_CHECKING:
    import pyarrow as pa
    from numpy.typing import NDArray

    from analyzer.analysis.analyzer import Analyzer
    from analyzer.core.packets import Packets
    from analyzer.core.settings import Settings
    from analyzer.query.fields.catalog import Catalog
    from analyzer.query.filter import Filter
    from analyzer.sources.opening import SourceSpec

Path = str | os.PathLike[str]
_ROWS_AT_ONCE = 4096
_Parsed = TypeVar("_Parsed")


class BustapWarning(UserWarning):
    """Something that did not stop the reading, such as a truncated file or a gap in it."""


class _Warner:
    """Each warning once, though the files are read many times."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warnings.warn(message, BustapWarning, stacklevel=2)


@dataclass(frozen=True)
class _Input:
    source: "SourceSpec"
    settings: "Settings"
    catalog: "Catalog"
    # As the command line would have them, for an audit's report.
    options: tuple[str, ...]
    warn: "_Warner"


class Capture:
    """The packets of one or more files. `bustap.open` makes one.

    It holds no packets: each use reads the files again, in bounded memory.
    """

    def __init__(self, _input: _Input, _filters: tuple["Filter", ...] = ()) -> None:
        self._input, self._filters = _input, _filters

    def filter(self, text: str) -> "Capture":
        """The packets that also match a display filter. They keep their numbers."""
        from analyzer.query.filter import compile_filter

        return Capture(self._input, (*self._filters, compile_filter(text, self._input.catalog)))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each packet's fields by name, as `bustap decode -T json` has them, but bytes as bytes."""
        from analyzer.query.fields.values import packet_values

        for packets in self._tables():
            for part in packets.in_parts(_ROWS_AT_ONCE):
                yield from packet_values(part)

    def __len__(self) -> int:
        return sum(map(len, self._tables()))

    def field(self, name: str) -> "NDArray[Any]":
        """Every value of a field, in order. A packet may add none or, if it repeats, several."""
        return self._columns((name,), aligned=False)[0]

    def fields(self, *names: str) -> tuple["NDArray[Any]", ...]:
        """An array for each field, with a row for each packet that has them all."""
        for name in names:
            if self._input.catalog[name].repeated:
                raise BustapError(f"a packet can hold {name} many times; use field({name!r})")
        return self._columns(names, aligned=True)

    def to_arrow(self, *names: str) -> "pa.Table":
        """A row for each packet, and the columns of a Parquet export. It needs pyarrow."""
        from analyzer.writers.arrow.columns import table_of

        return table_of(self._tables(), self._input.catalog, names)

    def export(self, path: Path, *, fields: Iterable[str] = (), overwrite: bool = False) -> None:
        """Write the packets in the format of the extension. `fields` are the columns of a table."""
        from analyzer.writers.export.opening import open_export

        given, pipeline = self._input, self._pipeline()
        with open_export(
            path,
            given.catalog,
            overwrite=overwrite,
            inputs=given.source.files,
            filtered=bool(self._filters),
            fields=_several(fields),
            warn=given.warn,
        ) as export:
            export.follow(pipeline.history)
            for packets in self._tables(pipeline):
                export.write(packets)

    def audit(self) -> Audit:
        """Judge the timing. A filter never changes a verdict, so all packets count."""
        from analyzer.analysis.analyzer import Analyzer
        from analyzer.writers.reports.report import Input, Report

        pipeline = Analyzer(self._input.settings)
        said: list[str] = []
        for _ in self._decoded(pipeline, said):
            pass
        inputs = [Input.of_file(each, {}) for each in self._input.source.files]
        return Audit(Report(pipeline.audit(), inputs, self._input.options, said))

    def diagnose(self) -> list[Finding]:
        """What is wrong with the buses, the gravest cause first. All packets count."""
        return self.audit().findings

    def __repr__(self) -> str:
        filters = "".join(f".filter({each.text!r})" for each in self._filters)
        return f"bustap.open({', '.join(map(repr, self._input.source.files))}){filters}"

    def _decoded(self, pipeline: "Analyzer", said: list[str]) -> Iterator["Packets"]:
        from analyzer.core.records import check_joins
        from analyzer.sources.opening import open_source

        def warn(message: str) -> None:
            said.append(message)
            self._input.warn(message)

        with open_source(self._input.source, warn) as source:
            for records in chain(source, [None]):
                for batch in pipeline.step(records, hold_back=True):
                    for loss in batch.losses:
                        self._input.warn(str(loss))
                    if batch.packets:
                        yield batch.packets
        check_joins(self._input.settings.joins, pipeline.history.channels)

    def _pipeline(self) -> "Analyzer":
        from analyzer.analysis.analyzer import Analyzer

        return Analyzer(self._input.settings, audit=False)

    def _tables(self, pipeline: "Analyzer | None" = None) -> Iterator["Packets"]:
        from analyzer.query.fields.shown import Display

        display = Display([each.matches for each in self._filters])
        return map(display.shown, self._decoded(pipeline or self._pipeline(), []))

    def _columns(self, names: tuple[str, ...], *, aligned: bool) -> tuple["NDArray[Any]", ...]:
        import numpy as np

        catalog = self._input.catalog
        parts = [[np.zeros(0, catalog[name].dtype)] for name in names]
        for packets in self._tables():
            columns = [catalog.column(packets, name) for name in names]
            held = np.zeros(len(packets), np.int64)
            for column in columns:
                held[column.rows] += 1
            for part, column in zip(parts, columns, strict=True):
                part.append(
                    column.values[held[column.rows] == len(names)] if aligned else column.values
                )
        return tuple(map(np.concatenate, parts))


def _several(value: Path | Iterable[Path]) -> tuple[str, ...]:
    return tuple(
        str(os.fspath(each))
        for each in ([value] if isinstance(value, str | os.PathLike) else value)
    )


def _parsed(name: str, parse: Callable[[str], _Parsed], text: object) -> _Parsed | None:
    try:
        return None if text is None else parse(str(text))
    except ValueError as error:
        raise BustapError(f"{name}: {error}") from error


def open(
    *paths: Path,
    decode_as: str | Iterable[str] = (),
    options: Mapping[str, object] | None = None,
    line: str | int | None = None,
    time_error: str | None = None,
    rx: str | Iterable[str] = (),
    sync: str | None = None,
    dbc: Path | Iterable[Path] = (),
    plugins: Path | Iterable[Path] = (),
    profile: Path | None = None,
    join: str | Iterable[str] = (),
    invert: bool | None = None,
    pattern: str | None = None,
    radix: str | None = None,
    time_unit: str | None = None,
) -> Capture:
    """Open capture files, merged by time. Each keyword is the command line's option of that name.

    Raises BustapError for a file that is missing or in no known format, and for a bad option.
    """
    from analyzer.configure import make_settings
    from analyzer.core.durations import parse_duration
    from analyzer.formats.stream import regular_size
    from analyzer.query.fields.catalog import Catalog
    from analyzer.sources.opening import SourceSpec, open_source
    from analyzer.writers.reports.report import options_given
    from dissectors.kit.wire import Line

    files = _several(paths)
    if not files:
        raise BustapError("there is nothing to read; name a file")
    for path in files:
        if regular_size(path) is None:
            raise BustapError(f"{path} is a pipe, which can be read only once; save it to a file")
    typed: dict[str, Any] = {
        "decode_as": _several(decode_as),
        "options": tuple(f"{name}={value}" for name, value in (options or {}).items()),
        "dbc": _several(dbc),
        "plugins": _several(plugins),
        "joins": _several(join),
    }
    source = SourceSpec(
        files,
        line=_parsed("line", Line.parse, line),
        time_error=_parsed("time_error", parse_duration, time_error),
        rx=_several(rx),
        sync=sync,
        invert=invert,
        pattern=pattern,
        radix=radix,
        time_unit=time_unit,
    )
    # Opening tells at once of a file in no known format.
    with open_source(source, lambda _: None):
        pass
    warn = _Warner()
    settings = make_settings(**typed, profile=os.fspath(profile) if profile else None, warn=warn)
    given = tuple(options_given(source, None, typed))
    source = replace(source, registry=settings.registry)
    return Capture(_Input(source, settings, Catalog(settings.registry), given, warn))

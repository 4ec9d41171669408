"""Packets as typed columns: an Arrow table for programs, and Parquet files made of the same."""

from analyzer.core.errors import BustapError

try:
    import pyarrow.parquet  # noqa: F401
except ImportError as error:
    raise BustapError(
        "Parquet and Arrow need the pyarrow package (bustap's parquet extra); run "
        "`pip install pyarrow` or, under pipx, `pipx inject bustap pyarrow`"
    ) from error

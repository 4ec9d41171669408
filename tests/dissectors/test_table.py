"""The short cuts on columns give what plain Python gives."""

import numpy as np
import pytest

from analyzer.formats.columns import values_at
from dissectors.kit.codecs import Bodies
from dissectors.kit.table import gather, groups, stable_order

DATA = np.random.default_rng(1).bytes(5000)
EVEN = np.arange(8, 4993, 12)
OFFSETS = {
    "even": EVEN,
    "one out of step": np.where(EVEN == 2408, 2409, EVEN),
    "falling": EVEN[::-1],
    "all alike": EVEN * 0,
}


@pytest.mark.parametrize("offset", OFFSETS.values(), ids=OFFSETS)
def test_reading_at_offsets(offset):
    slices = [DATA[at : at + 4] for at in offset]
    bodies = Bodies(DATA, offset, np.full(len(offset), 4), offset, offset)
    assert bodies.byte(3).tolist() == [each[3] for each in slices]
    assert len(bodies.byte(40)) == len(offset)
    assert values_at(DATA, offset, ">u4").tolist() == list(map(int.from_bytes, slices))
    assert gather(DATA, offset, bodies.length) == b"".join(slices)


@pytest.mark.parametrize("lowest", [0, -3, 250, 65_530, -(1 << 40)])
@pytest.mark.parametrize("span", [1, 10, 256, 257, 65_536, 65_537])
def test_grouping(lowest, span):
    keys = lowest + np.r_[span - 1, 0, np.random.default_rng(2).integers(span, size=100)]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    assert stable_order(keys).tolist() == order
    grouped = [(key, row) for key, rows in groups(keys) for row in rows]
    assert grouped == [(keys[row], row) for row in order]

"""What pairing found in a batch of a segment. Rows index that batch, in no particular order."""

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Span
from dissectors.kit.frozen import frozen


@frozen
class Requests:
    """Requests that must be answered."""

    number: NDArray[np.int64]
    device: NDArray[np.int64]
    end: Span
    answered: NDArray[np.bool_]
    # A damaged packet, or unexplained bytes, followed: either may have been the reply.
    damage_after: NDArray[np.bool_]
    noise_after: NDArray[np.bool_]
    # It, or the packet after it, may be a request or a reply.
    in_doubt: NDArray[np.bool_]


@frozen
class Exchanges:
    # Replies, and the requests that they answer.
    reply_rows: NDArray[np.intp]
    request_numbers: NDArray[np.int64]
    request_ends: Span
    # Replies to a request that had been answered already.
    second_rows: NDArray[np.intp]
    # Such replies where the request before had got none, so that they may be its own.
    extra_rows: NDArray[np.intp]
    # Replies in a conversation without any request. The first may answer one from before the start.
    orphan_rows: NDArray[np.intp]
    orphan_is_first: NDArray[np.bool_]
    # Requests, and the one before each in its conversation, whose time to be answered is now over.
    next_request_rows: NDArray[np.intp]
    superseded: Requests

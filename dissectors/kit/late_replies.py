"""The request that went unanswered, for protocols whose replies do not say what they answer.

After a time-out the master asks for something else, and the next reply may belong to either
request. Labelling it with the latest would give one register another's value.
"""

from typing import Generic, TypeVar

from dissectors.kit.wire import SECOND

EITHER_REQUEST = "it may answer this request, or be a late reply to the one before"
# No device is taken to answer later than this.
_LATEST_REPLY = 5 * SECOND
_MOST_IGNORED = 1024

Request = TypeVar("Request")


class Owed(Generic[Request]):
    def __init__(self) -> None:
        # The request before the latest, if its reply may still come.
        self.request: Request | None = None
        self._bytes = b""
        # After a reply that may have been to either: the bytes of the earlier request.
        self._unsettled = b""
        # By bytes: how often just one reply followed such a request and the next. If that goes on,
        # the device ignores the request, and the reply is the next one's.
        self._ignored: dict[bytes, int] = {}

    @property
    def is_empty(self) -> bool:
        return not (self.request or self._unsettled or self._ignored)

    def next_request(self, latest: bytes, unanswered: Request | None, waited: int) -> None:
        if self._unsettled and unanswered:
            if len(self._ignored) < _MOST_IGNORED:
                self._ignored[self._unsettled] = self._ignored.get(self._unsettled, 0) + 1
            unanswered = None
        if unanswered and (waited > _LATEST_REPLY or self._ignored.get(latest, 0) > 1):
            unanswered = None
        self.request, self._bytes, self._unsettled = unanswered, latest, b""

    def may_have_come(self) -> None:
        self.request, self._unsettled = None, self._bytes

    def answered(self, request: bytes) -> None:
        if self._ignored:
            self._ignored.pop(request, None)
        self.request, self._unsettled = None, b""

    def forget(self) -> None:
        self.request, self._unsettled = None, b""

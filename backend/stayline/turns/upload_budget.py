"""Bounds the audio that uploads hold in memory: each one, and all of an identity's together."""

from collections import Counter

from stayline.errors import Refusal
from stayline.protocol import Limits

# How many uploads of the largest size one identity may have under way.
_LARGEST_AT_ONCE = 4


class UploadBudget:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._held: Counter[str] = Counter()

    def share(self, identity: str) -> "Share":
        return Share(self._held, identity, self.limits.upload_bytes)


class Share:
    """One upload's. It ends by holding nothing."""

    def __init__(self, held: Counter[str], identity: str, largest: int) -> None:
        self._held = held
        self._identity = identity
        self._largest = largest
        self._size = 0

    def hold(self, size: int) -> None:
        if size > self._largest:
            message = f"An upload may be at most {self._largest} bytes. Send a shorter one."
            raise Refusal("audio_too_large", message, 413)
        total = self._held[self._identity] - self._size + size
        if total > _LARGEST_AT_ONCE * self._largest:
            message = "You have too much audio on its way at once. Finish or cancel an upload."
            raise Refusal("too_many_uploads", message, 429)
        self._held[self._identity], self._size = total, size

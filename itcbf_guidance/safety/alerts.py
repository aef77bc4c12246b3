"""What has happened since the last decision."""

import math


class Alerts:
    """Texts for the operator, and whether the held certificate must be checked again."""

    def __init__(self) -> None:
        self._texts: list[str] = []
        #: A certificate that rests on an estimate from after this time no longer stands.
        self.valid_until_s = math.inf

    def add(self, text: str) -> None:
        if text not in self._texts:
            self._texts.append(text)

    def invalidate(self, text: str | None = None, after_s: float = -math.inf) -> None:
        """Something that a certificate assumed has changed; or only the fixes, `after_s`."""
        self.valid_until_s = min(self.valid_until_s, after_s)
        if text:
            self.add(text)

    def take(self) -> tuple[str, ...]:
        texts, self._texts = tuple(self._texts), []
        return texts

"""Input files as bytes, kept so that a run can store exactly what it read."""

import codecs
import hashlib
from collections.abc import Callable
from dataclasses import dataclass

from hiersim_dist import files
from hiersim_dist.credentials import redacted, shown
from hiersim_dist.errors import InputError

_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Source:
    name: str  # as messages show it
    content: bytes

    @classmethod
    def read(cls, location: str, *, limit: int) -> "Source":
        return cls(shown(location), files.read_bytes(location, limit=limit))

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def without_secrets(self, encoding: str | None) -> "Source":
        text = self.text(encoding)
        return self if (clean := redacted(text)) == text else Source(self.name, clean.encode("utf-8-sig"))

    def encodings(self, encoding: str | None) -> list[str]:
        """Those to try, in order. A byte-order mark outranks `encoding`."""
        marked = [name for mark, name in _MARKS if self.content.startswith(mark)]
        head = self.content[:200]
        if marked or encoding:
            return [marked[0] if marked else str(encoding)]
        if head.count(0) > len(head) // 4:
            return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
        return ["utf-8", "cp1252"]

    def text(self, encoding: str | None = None) -> str:
        """Decoded, with plain newlines."""
        candidates = self.encodings(encoding)
        line = 1
        for candidate in candidates:
            try:
                text = self.content.decode(candidate)
            except LookupError:
                raise InputError(f"encoding={encoding}: no such encoding") from None
            except UnicodeDecodeError as error:
                line = self.content.count(b"\n", 0, error.start) + 1
                continue
            if "\0" in text:
                raise InputError(f"{self.name}: this is a binary file of a kind that hiersim does not read")
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        raise InputError(f"{self.name}, line {line}: not {' or '.join(candidates)} text; set encoding=NAME")


OpenTable = Callable[[str], Source]
"""Fetches a table that the market file names."""

"""XML as a stream of the root's children, each of which knows what has been read of it. DTDs are refused."""

import codecs
import re
from collections.abc import Iterator
from xml.parsers import expat

from hiersim_dist import limits
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.values import UnsupportedError, keyword

_CHUNK = 1 << 18
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_TRUE, FALSE = ("y", "yes", "true", "1"), ("n", "no", "false", "0")


class Element:
    """Its methods raise ValueError for what is malformed, and UnsupportedError for what we do not read."""

    __slots__ = ("_children", "_is_read", "_text", "attributes", "line", "name")

    def __init__(self, name: str, attributes: dict[str, str], line: int) -> None:
        self.name, self.attributes, self.line = name, attributes, line
        self._children: dict[str, list[Element]] = {}
        self._text, self._is_read = "", False

    def __contains__(self, name: str) -> bool:
        """Whether it has such a child that is not empty."""
        return any(not child.is_empty for child in self._children.get(name, ()))

    @property
    def is_empty(self) -> bool:
        return not self._text.strip() and all(child.is_empty for own in self._children.values() for child in own)

    @property
    def where(self) -> str:
        return f"<{self.name}> on line {self.line}"

    def all(self, name: str) -> list["Element"]:
        found = self._children.get(name, [])
        for child in found:
            child._is_read = True
        return found

    def child(self, name: str, *, required: bool = False) -> "Element":
        """An empty one if it is absent."""
        found = self.all(name)
        if len(found) > 1:
            raise ValueError(f"{found[1].where} is repeated")
        if required and not found:
            raise ValueError(f"{self.where} lacks <{name}>")
        return found[0] if found else Element(name, {}, self.line)

    def value(self) -> str:
        text, self._text = self._text.strip(), ""
        return text

    def text(self, name: str, default: str | None = None) -> str:
        """Of a child, which is required unless there is a default."""
        found = self.child(name).value() if name in self._children else ""
        if not found and default is None:
            raise ValueError(f"{self.where} lacks <{name}>")
        return found or default or ""

    def flag(self, name: str, default: bool | None = None) -> bool:
        word = self.text(name, None if default is None else str(default)).lower()
        if word not in _TRUE + FALSE:
            raise ValueError(f"<{name}> in {self.where} is {word!r}, and not true or false")
        return word in _TRUE

    def ignore(self, *names: str) -> None:
        """Children that change no value."""
        for name in names:
            self._children.pop(name, None)

    def assume(self, name: str, *words: str) -> None:
        """A child that is harmless only if it is empty, or says one of these words."""
        for child in self._children.pop(name, ()):
            said = keyword(child._text).lstrip("0") or "0"
            if not child.is_empty and (child._children or said not in words):
                raise UnsupportedError(f"{child.where} is not supported" + f" as {child._text.strip()!r}" * bool(words))

    def check_read(self) -> None:
        """Raises for the first element, attribute or text within that nothing has read."""
        if self._text.strip():
            raise ValueError(f"{self.where} holds the stray text {self._text.strip()[:40]!r}")
        if self.attributes and (given := [name for name, text in self.attributes.items() if text and ":" not in name]):
            raise UnsupportedError(f"the attribute {given[0]} of {self.where} is not supported")
        for own in self._children.values():
            for child in own:
                if not child._is_read:
                    raise UnsupportedError(f"{child.where} is not supported there")
                child.check_read()


def is_xml(source: Source) -> bool:
    head = source.content[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return bool(re.match(rb"<(\?xml|!|[A-Za-z_][\w:.-]*(\s|/?>|$)|$)", head))


def records(source: Source, encoding: str | None, *, root: str, record: str) -> Iterator[Element]:
    """The root's children, one at a time."""
    parser, done, open_elements = expat.ParserCreate("utf-8"), list[Element](), list[Element]()
    parser.buffer_text, skipped, count = True, 0, 0

    def failure(cause: str) -> InputError:
        return InputError(f"{source.name}, line {parser.CurrentLineNumber + skipped}: {cause}")

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        element, depth = Element(name, attributes, parser.CurrentLineNumber + skipped), len(open_elements)
        count = count + 1 if depth > 1 else 0
        if depth < 2:
            if name != (root, record)[depth]:
                raise failure(f"expected <{(root, record)[depth]}>, and found <{name}>")
        elif depth >= limits.XML_DEPTH or count > limits.XML_ELEMENTS:
            limit = f"{limits.XML_DEPTH} levels and {limits.XML_ELEMENTS:,} elements"
            raise failure(f"this <{record}> is above the limit of {limit}")
        elif name == record:
            raise failure(f"<{record}> lies inside the one on line {open_elements[1].line}")
        else:
            open_elements[-1]._children.setdefault(name, []).append(element)
        open_elements.append(element)

    def end(name: str) -> None:
        element = open_elements.pop()
        if len(open_elements) == 1:
            done.append(element)

    def text(data: str) -> None:
        element = open_elements[-1]
        if element._text or not data.isspace():
            element._text += data
            if len(element._text) > limits.XML_TEXT or len(open_elements) == 1:
                raise failure(f"<{element.name}> holds stray text, or over {limits.XML_TEXT:,} characters")

    def doctype(*_: object) -> None:
        raise failure("a DTD is refused, as are its entities")

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.StartDoctypeDeclHandler, has_begun = doctype, False
    try:
        for chunk in _decoded(source, encoding):
            if not has_begun:  # ORE itself allows blank lines before the declaration
                skipped, chunk = skipped + chunk[: len(chunk) - len(chunk.lstrip())].count("\n"), chunk.lstrip()
                has_begun = bool(chunk)
            parser.Parse(chunk.encode(errors="replace"), False)
            yield from done
            done.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        inside = f", inside {open_elements[-1].where}" if open_elements else ""
        cause = "the file ends too soon" if error.code in (3, 5) else expat.ErrorString(error.code)
        raise InputError(
            f"{source.name}, line {error.lineno + skipped}: not well-formed XML: {cause}{inside}"
        ) from None
    yield from done


def _decoded(source: Source, encoding: str | None) -> Iterator[str]:
    """What the bytes show outranks the `encoding` setting, and that outranks the declaration."""
    declared = (found := _DECLARED.match(source.content[:1024])) and found[1].decode().lower()
    is_unicode = not declared or declared.startswith(("utf", "ucs"))
    candidates = source.encodings(encoding or (None if is_unicode else str(declared)))
    if not encoding and not is_unicode and not source.content.isascii():  # an editor may have saved it afresh
        candidates = ["utf-8", *candidates]

    def chunks(name: str) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(name)()
        for first in range(0, len(source.content), _CHUNK):
            yield decoder.decode(source.content[first : first + _CHUNK], first + _CHUNK >= len(source.content))

    line = 1
    for name in candidates:
        line = 1
        try:
            b" ".decode(name, "ignore")  # refuses a codec that is not for text
            for chunk in chunks(name):
                line += chunk.count("\n")
        except LookupError:
            raise InputError(f"{source.name}, line 1: {name} is not an encoding") from None
        except UnicodeError as error:
            line += getattr(error, "object", b"").count(b"\n", 0, getattr(error, "start", 0))
        else:
            return (chunk.rstrip("\x1a") for chunk in chunks(name))
    raise InputError(f"{source.name}, line {line}: not {' or '.join(candidates)} text; set encoding=NAME")

"""Finds the secrets that a URI can hold, so that no message or output repeats them."""

import re
from urllib.parse import quote

_URI = re.compile(r"[a-z][a-z0-9+.-]*://\S+", re.I)
_SECRET_OPTION = re.compile(
    r"([?&;](?:sig|[\w.-]*(?:secret|token|key|password|credential|signature)[\w.-]*)=)[^&'\"]*", re.I
)
_LOGIN_IN_OPTION = re.compile(r"(=(?:https?(?:://|%3A%2F%2F))?)[^&=]*(?:@|%40)", re.I)


def _parts(uri: str) -> tuple[str, str, str]:
    """(`scheme://`, `user:secret` or nothing, the rest).

    A login ends before the first slash, unless the secret holds one, as AWS keys often do. That shows as a colon
    where only a port could have one.
    """
    scheme, mark, rest = uri.partition("://")
    first = re.split(r"[/?]", rest)[0]
    is_host = scheme.lower() != "s3" and re.fullmatch(r"(\[.*\]|[^:]*)(:\d*)?", first)
    if "@" not in first and ":" in first and not is_host:
        first = (found := re.match(r"[^@]*@[^/?]*", rest)) and found[0] or first
    login, at, _ = first.rpartition("@")
    return scheme + mark, login, rest[len(login) + len(at) :]


def escaped(location: str) -> str:
    """With its login percent-encoded, so that it parses as a URI."""
    if "://" not in location:
        return location
    scheme, login, rest = _parts(location)
    user, colon, secret = login.partition(":")
    return f"{scheme}{quote(user, '%')}{colon}{quote(secret, '%')}@{rest}" if login else location


def shown(location: str) -> str:
    """A path or URI without its login and its secret options."""
    if "://" not in location:
        return location
    scheme, _, rest = _parts(location)
    path, mark, options = rest.partition("?")
    return scheme + path + _SECRET_OPTION.sub(r"\1hidden", _LOGIN_IN_OPTION.sub(r"\1", mark + options))


def redacted(text: str) -> str:
    """Any text, with each URI in it as `shown` gives it."""
    pieces = re.split(r"(?<=,)(?=['\"]?[a-z][a-z0-9+.-]*://)", text)  # a swept key lists several URIs
    return "".join(_URI.sub(lambda uri: shown(uri[0]), piece) for piece in pieces)

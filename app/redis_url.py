"""Reading a Redis URL without ever quoting it, since it holds a password."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote, unquote_plus, urlencode, urlsplit

_HOST = r"(?:\[[\w:.%]+\]|[\w.%-]*)(?::(?:[0-5]?\d{0,4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]))?"
_QUERY = r"(?:\?(?:\w+=[^&#]*(?:&|$))*)?"
_SENTINELS = rf"{_HOST}(?:,{_HOST})*/[^/?#@]+(?:/\d*)?{_QUERY}"
_SERVER = rf"{_HOST}(?:/[^?#@]*)?{_QUERY}"
_ADDRESSES = {
    "redis": _SERVER,
    "rediss": _SERVER,
    "redis+sentinel": _SENTINELS,
    "rediss+sentinel": _SENTINELS,
    "unix": rf"{_HOST}/[^?#]+{_QUERY}",
}
_SENTINEL_PORT = 26379


class SentinelUrl(NamedTuple):
    addresses: list[tuple[str, int]]
    credentials: dict[str, str]  # the Sentinels' own
    primary_name: str
    as_one_server: str  # a redis:// URL with no host, which has the primary's user, database and options


def with_escaped_password(url: str) -> str:
    """A password as `openssl rand -base64` makes it holds characters that would end the host's part of a URL."""
    scheme, _, rest = url.strip().partition("://")
    if scheme not in _ADDRESSES:
        raise ValueError("must start with redis://, rediss://, redis+sentinel://, rediss+sentinel:// or unix://")
    for at in (-1, *(found.start() for found in re.finditer("@", rest))):
        if re.fullmatch(_ADDRESSES[scheme], address := rest[at + 1 :]):
            return f"{scheme}://{quote(rest[:at], safe=':%')}@{address}" if at >= 0 else f"{scheme}://{address}"
    shape = "HOST:PORT,HOST:PORT/PRIMARY_NAME/DB" if is_sentinel(url) else "HOST:PORT/DB"
    raise ValueError(f"must be like {scheme}://{'/PATH' if scheme == 'unix' else f'USER:PASSWORD@{shape}'}")


def is_sentinel(url: str) -> bool:
    return url.partition("://")[0].endswith("+sentinel")


def read_sentinel_url(url: str) -> SentinelUrl:
    """Of one that `with_escaped_password` has passed."""
    place, _, query = url.partition("://")[2].partition("?")
    user, _, place = place.rpartition("@")
    hosts, name, *database = place.split("/")
    members = [urlsplit(f"//{host}") for host in hosts.split(",") if host]
    addresses = [(member.hostname or "localhost", member.port or _SENTINEL_PORT) for member in members]
    options = dict(parse_qsl(query))
    credentials = {part: given for part in ("username", "password") if (given := options.pop(f"sentinel_{part}", ""))}
    options = {option: value for option, value in options.items() if option not in ("db", "username", "password")}
    return SentinelUrl(addresses, credentials, name, f"redis://{user}@/{''.join(database)}?{urlencode(options)}")


def passwords_in(url: str) -> set[str]:
    """Each as it is written, and as it is meant."""
    written = re.findall(r"://[^:/@]*:([^@/]+)@", url) + re.findall(r"[?&]\w*password=([^&]+)", url)
    return {form for each in written for form in (each, unquote(each), unquote_plus(each))}

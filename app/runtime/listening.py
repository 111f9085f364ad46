"""The service's socket, and the rule that an open port has a key."""

import ipaddress
import socket

from app.runtime.startup_error import StartupError
from app.settings import Settings


def check_exposure(address: str, settings: Settings) -> None:
    if not (is_loopback(address) or settings.api_keys is not None or settings.allow_keyless):
        raise StartupError(
            f"Other machines can reach {address}, and the service has no API key. Set FAIRSTRIKE_API_KEYS (`openssl "
            "rand -hex 24` makes one), or, if something else guards the port, pass --allow-keyless or set "
            "FAIRSTRIKE_ALLOW_KEYLESS=true."
        )


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def listen(settings: Settings) -> socket.socket:
    """A name is resolved once, so that the address that is checked is the one that is bound."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        address = socket.getaddrinfo(settings.host or None, settings.port, family, flags=socket.AI_PASSIVE)[0][4]
        check_exposure(str(address[0]), settings)
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        where, why = f"{settings.host} port {settings.port}", getattr(error, "strerror", "not a host name")
        raise StartupError(f"Cannot listen on {where}: {why}. Choose another --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{host}:{port}"

"""The desk page and its assets. They hold no data, so they need no key; the page calls the API like any client."""

import gzip
import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from fastapi import APIRouter, Request, Response

from app.api.services import ServicesDependency
from app.problems import Problem

WEB = Path(__file__).parents[2] / "web"
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".csv": "text/csv",
    ".svg": "image/svg+xml",
}
# plotly makes empty style elements and attributes, and then sets their rules by script. It saves pictures as blobs.
_HASH_OF_NOTHING = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-hashes' {_HASH_OF_NOTHING}; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}
router = APIRouter(include_in_schema=False)


class _Asset(NamedTuple):
    plain: bytes
    zipped: bytes
    tag: str


@cache
def _files() -> dict[str, Path]:
    """Everything that is served. A request only picks from these, and never makes a path."""
    files = {path.name: path for path in WEB.iterdir() if path.suffix in _MEDIA_TYPES}
    # Only its script is wanted, so the package is found and not imported.
    plotly = find_spec("plotly")
    assert plotly is not None
    return files | {"plotly.min.js": Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js"}


@cache
def _load(name: str) -> _Asset:
    if name not in _files():
        raise Problem("not_found", "The desk page has no such file. The page itself is at /.")
    plain = _files()[name].read_bytes()
    return _Asset(plain, gzip.compress(plain, 3), f'W/"{hashlib.sha256(plain).hexdigest()[:32]}"')


@router.api_route("/desk/{name}", methods=["GET", "HEAD"])
async def read_desk_asset(name: str, request: Request, services: ServicesDependency) -> Response:
    asset = await services.off_the_loop(_load, name)
    headers, media_type = _HEADERS | {"ETag": asset.tag}, _MEDIA_TYPES[Path(name).suffix]
    if asset.tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(asset.zipped, headers=headers | {"Content-Encoding": "gzip"}, media_type=media_type)
    return Response(asset.plain, headers=headers, media_type=media_type)


@router.api_route("/", methods=["GET", "HEAD"])
async def open_desk(request: Request, services: ServicesDependency) -> Response:
    return await read_desk_asset("index.html", request, services)

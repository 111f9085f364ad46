"""Where compiled kernels are kept, and the hashes that say when they are stale.

numba notices a change only in the file that defines a kernel, not in the helpers that it inlines. So each module's
kernels go in a folder named by a hash of that module and of everything in the package that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from pricing_core([\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)


@cache
def cache_root() -> Path:
    """FAIRSTRIKE_CACHE_DIR, else the user's cache folder, else a private temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("FAIRSTRIKE_CACHE_DIR") or Path(user_cache, "fairstrike"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="fairstrike-kernels-"))
    return folder


@cache
def module_cache_folder(source: Path) -> Path:
    reached = {source}
    pending = [source]
    while pending:
        fresh = _imports(pending.pop()) - reached
        reached |= fresh
        pending += fresh
    return cache_root() / f"{source.stem}-{_digest(reached)}"


@cache
def code_fingerprint() -> str:
    """A hash of the whole package's source."""
    return _digest(PACKAGE.rglob("*.py"))


@cache
def _imports(source: Path) -> frozenset[Path]:
    found = set()
    for module, bracketed, plain in _IMPORT.findall(_read(source).decode()):
        target = PACKAGE.joinpath(*module.split("."))
        names = re.findall(r"\w+", bracketed or plain)
        found |= {target.with_suffix(".py"), *(target / f"{name}.py" for name in names)}
    return frozenset(path for path in found if path.is_file())


@cache
def _read(source: Path) -> bytes:
    return source.read_bytes()


def _digest(sources: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for source in sorted(sources):
        digest.update(source.name.encode() + _read(source))
    return digest.hexdigest()[:16]

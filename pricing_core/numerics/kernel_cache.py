"""Where compiled kernels are kept, and the hashes that say when they are stale.

numba notices a change only in the file that defines a kernel, not in the helpers that it inlines. So each module's
kernels go in a folder named by a hash of that module and of everything in the package that it imports.
"""

import hashlib
import os
import platform
import re
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"\nfrom pricing_core([\w.]*) import (?:\(([^)]*)\)|(.*))")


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
    return cache_root() / f"{source.stem}-{_digest(_reached_from(str(source)))}"


@cache
def code_fingerprint() -> str:
    """A hash of the whole package's source."""
    return _digest(_sources().values())


def is_compiled(*, everything: bool) -> bool:
    """Whether a warm-up will find its kernels in the cache. If this is wrong, the warm-up is only slower."""
    return _marker(everything).exists()


def record_compiled(*, everything: bool) -> None:
    for scope in {False, everything}:
        _marker(scope).touch()


def _marker(everything: bool) -> Path:
    """Without importing numba, so that a launcher can ask before it has loaded anything."""
    from importlib.metadata import version

    import llvmlite.binding as llvm

    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    build = code_fingerprint(), str(PACKAGE), platform.python_version(), version("numba"), processor, everything
    return cache_root() / f"compiled-{hashlib.sha256(repr(build).encode()).hexdigest()[:16]}"


@cache
def _sources() -> dict[str, str]:
    """Each module's file, by its name after `pricing_core`. As text, since Path would slow every import by a tenth."""
    root = str(PACKAGE)
    files = (os.path.join(folder, name) for folder, _, names in os.walk(root) for name in names if name.endswith(".py"))
    return {file[len(root) : -len(".py")].replace(os.sep, "."): file for file in files}


def _reached_from(source: str) -> set[str]:
    reached, pending = {source}, [source]
    while pending:
        fresh = _imports(pending.pop()) - reached
        reached |= fresh
        pending += fresh
    return reached


@cache
def _imports(source: str) -> frozenset[str]:
    found = set()
    for module, bracketed, plain in _IMPORT.findall("\n" + _read(source).decode()):
        found |= {module, *(f"{module}.{name}" for name in re.findall(r"\w+", bracketed or plain))}
    return frozenset(_sources()[module] for module in found & _sources().keys())


@cache
def _read(source: str) -> bytes:
    with open(source, "rb") as file:
        return file.read()


@cache
def _hash(source: str) -> bytes:
    return hashlib.sha256(os.path.basename(source).encode() + _read(source)).digest()


def _digest(sources: Iterable[str]) -> str:
    return hashlib.sha256(b"".join(map(_hash, sorted(sources)))).hexdigest()[:16]

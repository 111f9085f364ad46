"""What a run was made on: the processor, the libraries and the commit."""

import os
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

from app.runtime.redis_program import find_redis_program

ROOT = Path(__file__).parents[1]
PAGE, README = "docs/benchmarks.md", "README.md"


def processor() -> str:
    import llvmlite.binding as llvm

    features = llvm.get_host_cpu_features()
    vectors = "AVX-512" if features.get("avx512f") else "AVX2" if features.get("avx2") else platform.machine()
    return f"{llvm.get_host_cpu_name()} with {vectors}"


def commit(root: Path = ROOT) -> str:
    """The pages that a run rewrites do not count as changes."""

    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True, check=True).stdout.strip()

    try:
        name = git("rev-parse", "--short", "HEAD")
        changes = git("status", "--porcelain", "--", ".", f":!{PAGE}", f":!{README}")
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"
    return f"commit {name}{' with uncommitted changes' if changes else ''}"


def described() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "QuantLib"))
    software = f"Python {platform.python_version()}, {libraries}; {find_redis_program(None).name}"
    return f"{processor()}, {os.cpu_count()} cores, at {commit()}; {software}."

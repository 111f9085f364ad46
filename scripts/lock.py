"""Pin every dependency in requirements/, keeping present versions where they still fit. Run by `make lock`."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
# setuptools is pinned too, because it builds the project.
GROUPS = {
    "run": ["--group", "build"],
    "dev": ["--extra", "dev", "--constraints", "requirements/run.txt"],
    "release": ["--extra", "release", "--constraints", "requirements/run.txt", "--constraints", "requirements/dev.txt"],
    "bench": ["--extra", "bench", "--constraints", "requirements/run.txt"],
}
COMPILE = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--universal", "--python-version", "3.11"]


def main() -> None:
    for name, flags in GROUPS.items():
        target = ROOT / "requirements" / f"{name}.txt"
        options = ["--quiet", "--no-header", "--no-annotate", "--output-file", str(target)]
        subprocess.run([*COMPILE, *flags, *options, *sys.argv[1:]], cwd=ROOT, check=True)
        if name != "run":
            shared = set((ROOT / "requirements" / "run.txt").read_text().splitlines())
            target.write_text("".join(f"{line}\n" for line in target.read_text().splitlines() if line not in shared))


if __name__ == "__main__":
    main()

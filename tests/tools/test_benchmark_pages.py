"""What `make bench` writes, from made-up rows."""

import shutil
import subprocess
from dataclasses import replace

import pytest

from benchmarks import machine, pages
from benchmarks.__main__ import SUITES
from benchmarks.machine import PAGE, README, ROOT
from benchmarks.measure import Row, Section

ONE = Row("One call", "QuantLib", 4e-6, 2e-6, 0.7, section=Section.ONE_CONTRACT, headline="A European")
FIT = Row("Fit, 100 quotes", "QuantLib", 0.002, 0.12, 50, "error 1e-3", headline="A fit")
GAIN = Row("A chain on two cores", "one core", 0.9996, 1540, None, section=Section.CORES)
RUN = pages.Run("toy with AVX2", "commit abc1234", "toy with AVX2, 2 cores, at commit abc1234.", [GAIN, FIT, ONE])


@pytest.fixture
def root(tmp_path):
    """With the real pages, so that their markers are checked too."""
    (tmp_path / "docs").mkdir()
    for name in (PAGE, README):
        shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


def read(root, name):
    return (root / name).read_text(encoding="utf-8")


def test_no_suite_is_left_out_of_a_run():
    files = (ROOT / "benchmarks").glob("*.py")
    assert sorted(SUITES) == sorted(file.stem for file in files if "\ndef rows(" in file.read_text(encoding="utf-8"))


def test_a_row_shows_its_target_and_a_miss():
    assert pages.line(ONE) == "| One call | 4 µs | QuantLib | 2 µs | **0.50×** | 0.7×, missed |  |"
    assert pages.line(FIT) == "| Fit, 100 quotes | 2 ms | QuantLib | 120 ms | **60×** | 50× | error 1e-3 |"
    assert pages.line(GAIN) == "| A chain on two cores | 1 s | one core | 1,540 s | **1,541×** |  |  |"


def test_a_run_replaces_only_its_own_processor(root):
    before = read(root, PAGE)
    pages.record(RUN, root)
    pages.record(replace(RUN, processor="other with AVX-512", machine="the other one."), root)
    both = read(root, PAGE)
    assert both.startswith(before.partition("<!-- further")[0])
    assert both.endswith(before.partition("<!-- further")[2])
    assert both.index(pages.line(ONE)) < both.index(pages.line(FIT)) < both.index(pages.line(GAIN))

    faster = replace(FIT, ours_seconds=0.001)
    pages.record(replace(RUN, machine="a later commit.", rows=[GAIN, faster, ONE]), root)
    expected = both.replace(RUN.machine, "a later commit.").replace(pages.line(FIT), pages.line(faster), 1)
    assert read(root, PAGE) == expected


def test_the_readme_has_the_headlines_of_avx2_alone(root):
    before = read(root, README)
    pages.record(replace(RUN, processor="other with AVX-512"), root)
    assert read(root, README) == before
    pages.record(RUN, root)
    start, _, rest = read(root, README).partition("<!-- headlines -->")
    block, _, end = rest.partition("<!-- end -->")
    assert before.startswith(start)
    assert before.endswith(end)
    assert [line for line in block.splitlines() if line and not line.startswith(("| Work", "|--"))] == [
        "Measured on toy with AVX2, at commit abc1234.",
        "### One contract at a time",
        "| A European | 4 µs | QuantLib | 0.50 |",
        "### Batches",
        "| A fit | 2 ms | QuantLib | 60 |",
    ]


def test_a_block_that_has_lost_its_end_is_refused(root):
    page = "<!-- processor: toy with AVX2 -->\nprose\n<!-- processor: other -->\nfigures\n<!-- end -->"
    (root / PAGE).write_text(page)
    with pytest.raises(ValueError, match="has no block"):
        pages.record(RUN, root)
    assert read(root, PAGE) == page


def test_the_commit_says_whether_the_code_has_changed(root):
    def git(*arguments):
        settings = ["-c", "user.name=a", "-c", "user.email=a@example.com", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *settings, *arguments], cwd=root, text=True).strip()

    git("init")
    assert machine.commit(root) == "an unknown commit"
    git("add", ".")
    git("commit", "-m", "Start")
    (root / PAGE).write_text("An earlier run's figures")
    name = git("rev-parse", "--short", "HEAD")
    assert machine.commit(root) == f"commit {name}"
    (root / "new.py").touch()
    assert machine.commit(root) == f"commit {name} with uncommitted changes"

import subprocess
import sys

import fairstrike as fs
from pricing_core import public
from pricing_core.numerics import kernel_cache


def test_a_change_to_a_helper_in_another_file_moves_the_cache(monkeypatch):
    source, helper = kernel_cache.PACKAGE / "models/heston.py", kernel_cache.PACKAGE / "numerics/coefficients.py"
    before, hashed = kernel_cache.module_cache_folder(source), kernel_cache._hash
    fingerprint = kernel_cache.code_fingerprint()
    monkeypatch.setattr(kernel_cache, "_hash", lambda path: hashed(path) + b"#" * (path == str(helper)))
    assert kernel_cache.module_cache_folder.__wrapped__(source) != before
    assert kernel_cache.code_fingerprint.__wrapped__() != fingerprint


def test_a_first_price_loads_only_what_it_needs():
    """Each of these would add a tenth of a second or more."""
    call = (
        "fs.price(fs.Vanilla(right='call', strike=105, expiry=1), {'spot': 100, 'rate': 0}, fs.BlackScholes(vol=0.2))"
    )
    exec(call, {"fs": fs})  # so that its kernel is in the cache
    code = f"import gc, sys, fairstrike as fs; {call}; assert gc.isenabled(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    unwanted = {"app", "fastapi", "redis", "pandas", "pyarrow", "scipy.special", "scipy.linalg", "numba.np.linalg"}
    assert unwanted.union(f"pricing_core.{name}" for name in ("calibration", "importers", "risk")) & {*loaded} == set()


def test_the_names_that_load_one_by_one_are_the_public_ones():
    assert sorted(public.__all__) == fs.__all__
    assert all(getattr(fs, name) is getattr(public, name) for name in public.__all__)

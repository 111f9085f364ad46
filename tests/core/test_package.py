import subprocess
import sys

import pricing_core as fs
from pricing_core.numerics import kernel_cache


def test_the_core_imports_alone():
    code = "import sys, pricing_core; print(*{'app', 'fastapi', 'redis', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_released_names_stay_public():
    released = {"price", "price_chain", "implied_vol", "calibrate", "Vanilla", "Chain", "PricedChain", "Quotes"}
    released |= {"Market", "Curve", "BlackScholes", "Heston", "Jumps", "Analytic", "Fourier", "PricingError"}
    released |= {"SteinStein", "PowerHeston", "PowerSV", "ExpOU", "Vasicek", "Cir", "fit_short_rate", "compare_models"}
    released |= {"Digital", "RangeNote", "VarianceSwap", "Asian", "Barrier", "Snowball"}
    released |= {"Boundary", "Baw", "Crr", "Pde", "MonteCarlo", "Lsm", "Quadratic"}
    released |= {"Garch", "HestonNandi", "ExpectedVariance", "value_book", "Position", "Shifts", "Underlying"}
    released |= {"estimate_volatility", "diagnose_prices", "estimate_short_rate", "estimate_garch"}
    released |= {"splice_main_contract"}
    assert released <= set(fs.__all__)


def test_a_change_to_a_helper_in_another_file_moves_the_cache(monkeypatch):
    source, helper = kernel_cache.PACKAGE / "models/heston.py", kernel_cache.PACKAGE / "numerics/coefficients.py"
    before, read = kernel_cache.module_cache_folder(source), kernel_cache._read
    fingerprint = kernel_cache.code_fingerprint()
    monkeypatch.setattr(kernel_cache, "_read", lambda path: read(path) + b"#" * (path == helper))
    assert kernel_cache.module_cache_folder.__wrapped__(source) != before
    assert kernel_cache.code_fingerprint.__wrapped__() != fingerprint

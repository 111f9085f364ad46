"""The closed forms that no peer has, beside our own Heston surface or a stated budget."""

from collections.abc import Iterator

import fairstrike as fs
from benchmarks import heston
from benchmarks.measure import Row, Section, best_time, race


def rows() -> Iterator[Row]:
    market, plain = fs.Market(**heston.MARKET), fs.Heston(**heston.MODEL)
    chain = fs.Chain(right="call", strike=heston.SURFACE_STRIKES, expiry=heston.SURFACE_DAYS / 365)
    rate = fs.Cir(r0=0.04, kappa=0.43, theta=0.022, sigma=0.05)
    for distribution in ("lognormal", "normal"):
        jumps = fs.Jumps(intensity=5, mean=-0.008, stdev=0.005, distribution=distribution)
        full = fs.Heston(**heston.MODEL, jumps=jumps, short_rate=rate)
        times = race(
            lambda full=full: fs.price_chain(chain, market, full), lambda: fs.price_chain(chain, market, plain)
        )
        yield Row(f"SVSIJ surface, {distribution} jumps", "our Heston surface", *times, 1 / 3, section=Section.BUDGETS)

    def swap_time(model, observations):
        swap = fs.VarianceSwap(expiry=1, observations=observations)
        return best_time(lambda: fs.price(swap, market, model), 0.5)

    for model in (plain, fs.PowerSV(**fs.PowerSV.examples[1]), fs.ExpOU(**fs.ExpOU.examples[0])):
        work = f"Daily one-year variance swap, {model.type}"
        yield Row(work, "a budget", swap_time(model, 252), 200e-6, 1, section=Section.BUDGETS)
    times = swap_time(plain, 252_000), 100 * swap_time(plain, 2520)
    yield Row(
        "The Heston swap with 252,000 observations", "100 × its time with 2,520", *times, 1, section=Section.BUDGETS
    )

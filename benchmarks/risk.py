"""A book of options on a grid of scenarios, and under a history."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

import fairstrike as fs
from benchmarks.heston import MARKET, MODEL
from benchmarks.measure import Row, Section, best_time, cores_row
from fairstrike import Position, Shifts, value_book
from pricing_core.threads import using_threads

POSITIONS = 1000
SHIFTS = Shifts(underlying=np.linspace(-0.2, 0.2, 21).tolist(), volatility=np.linspace(-0.05, 0.05, 11).tolist())


def book(expiries: int, own_vols: bool = False, count: int = POSITIONS, exercise: str = "european") -> list[Position]:
    random = np.random.default_rng(7)
    times = np.resize(np.linspace(0.02, 2, expiries), count)
    return [
        Position(
            instrument=fs.Vanilla(
                right=("call", "put")[row % 2], strike=random.uniform(70, 130), expiry=expiry, exercise=exercise
            ),
            quantity=random.uniform(-100, 100),
            model=fs.BlackScholes(vol=random.uniform(0.15, 0.35)) if own_vols else None,
        )
        for row, expiry in enumerate(times.tolist())
    ]


def _row(label: str, positions: list[Position], model: fs.BlackScholes | fs.Heston) -> Row:
    """The peer is what a user would otherwise write: a chain for each scenario, from this same library."""
    market, quantity = fs.Market(**MARKET), np.array([position.quantity for position in positions])
    terms = {name: [getattr(each.instrument, name) for each in positions] for name in ("right", "strike", "expiry")}
    vols = None if positions[0].model is None else np.array([position.model.vol for position in positions])

    def value(move: float, shift: float) -> float:
        chain = fs.Chain(**terms, vol=None if vols is None else vols + shift)
        moved = market.replaced({"spot": market.spot * (1 + move)})
        return quantity @ fs.price_chain(chain, moved, model.with_volatility_shift(shift)).price

    def by_chains() -> np.ndarray:
        return np.array([value(move, shift) for move in SHIFTS.underlying for shift in SHIFTS.volatility]) - value(0, 0)

    def ours() -> np.ndarray:
        return value_book(positions, market, model, SHIFTS).grid.pnl

    seconds, gap = best_time(ours), np.abs(ours() - by_chains()).max()
    accuracy = f"With Greeks; P&L differs by {gap:.0e}"
    work = f"1,000 positions × 21 × 11 scenarios, {label}"
    return Row(work, "A chain for each scenario", seconds, best_time(by_chains, at_least=1), None, accuracy)


def _history(days: int) -> dict[str, np.ndarray]:
    moves = np.random.default_rng(8).standard_t(5, (2, days + 1))
    return {"prices": 100 * np.exp(0.01 * moves[0].cumsum()), "implied_vols": 0.2 + 0.004 * moves[1]}


def _var_row(label: str, positions: list[Position], model: fs.BlackScholes | fs.Heston, budget: float) -> Row:
    def peak(days: int) -> float:
        tracemalloc.start()
        fs.value_at_risk(positions, MARKET, model, _history(days))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / 1e6

    memory = f"peak memory {peak(50):.0f} MB over 50 days, and {peak(500):.0f} MB over 500"
    seconds = best_time(lambda: fs.value_at_risk(positions, MARKET, model, _history(500)), 0, 2, warm=False)
    return Row(f"Value at risk over 500 days, {label}", "a budget", seconds, budget, 1, memory, section=Section.BUDGETS)


def rows() -> Iterator[Row]:
    black, heston = fs.BlackScholes(vol=0.2), fs.Heston(**MODEL)
    europeans, americans = book(20, count=10_000), book(20, own_vols=True, exercise="american")
    with using_threads(1):
        found = [
            _row("Black, each at its own volatility", book(POSITIONS, own_vols=True), black),
            _row("Heston, 20 expiries", book(20), heston),
            _row("Heston, 1,000 expiries", book(POSITIONS), heston),
            _var_row("10,000 Europeans under Black", book(20, own_vols=True, count=10_000), black, 2.0),
            _var_row("10,000 Europeans under Heston", europeans, heston, 2.0),
            _var_row("1,000 Americans under Black", americans, black, 5.0),
        ]
    yield from found
    yield cores_row(
        "Value at risk over 100 days, 1,000 Americans under Black",
        lambda: fs.value_at_risk(americans, MARKET, black, _history(100)).pnl,
    )
    yield cores_row(
        "10,000 Europeans under Heston × 21 × 11 scenarios",
        lambda: value_book(europeans, MARKET, heston, SHIFTS).grid.pnl,
    )

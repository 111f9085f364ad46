"""What a contract becomes when the underlying jumps to a level, and then stays there while time passes.

Every observation on the way sees that level. The result is another contract, with its times in years from then, or the
cash that it has paid. What today's level has already triggered stays triggered.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from pricing_core.instruments import AnyInstrument
from pricing_core.instruments.asian import Asian
from pricing_core.instruments.barrier import Barrier
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.snowball import Snowball
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.instruments.variance_swap import VarianceSwap
from pricing_core.market.clock import Clock
from pricing_core.numerics.intrinsics import Floats

SAME_TIME = 1e-9  # years
# 100 shifted by 15% is 114.99999999999999, which must count as touching 115.
SAME_LEVEL = 1e-13
Aged = AnyInstrument | float


class Move(NamedTuple):
    clock: Clock
    today: float  # the underlying before the shift
    level: float  # and after it
    years: float

    def left(self, time: float | date) -> float:
        return self.clock.years(time) - self.years

    def passed(self, times: Floats) -> int:
        """How many of these increasing times are observed on the way."""
        return int(np.searchsorted(times, self.years + SAME_TIME, "right"))

    def to_come(self, times: Floats) -> tuple[float, ...]:
        return tuple((times[self.passed(times) :] - self.years).tolist())


def aged(contract: AnyInstrument, move: Move) -> Aged:
    match contract:
        case Vanilla():
            return _vanilla(contract, move)
        case Digital():
            return _digital(contract, move)
        case RangeNote():
            return _range_note(contract, move)
        case Asian():
            return _asian(contract, move)
        case Barrier():
            return _barrier(contract, move)
        case VarianceSwap():
            return _variance_swap(contract, move)
        case Snowball():
            return _snowball(contract, move)


def _side(level: float, mark: float) -> float:
    """1 above the mark, −1 below it, and 0 on it."""
    return float(level > mark * (1 + SAME_LEVEL)) - float(level < mark * (1 - SAME_LEVEL))


def _payoff(option: Vanilla | Asian, level: float) -> float:
    return max(SIGNS[option.right] * (level - option.strike), 0.0)


def _vanilla(option: Vanilla, move: Move) -> Aged:
    expiry = move.left(option.expiry)
    if expiry <= SAME_TIME:
        return _payoff(option, move.level)
    if option.exercise_times is None:
        return option.replaced({"expiry": expiry})
    # A date that falls at the very end of the shift can still be used.
    times = option.exercise_years(move.clock) - move.years
    times = np.where(np.abs(times) <= SAME_TIME, 0.0, times)
    return option.replaced({"expiry": expiry, "exercise_times": tuple(np.unique(times[times >= 0]).tolist())})


def _digital(option: Digital, move: Move) -> Aged:
    expiry = move.left(option.expiry)
    if expiry <= SAME_TIME:
        return option.cash if _side(move.level, option.strike) == SIGNS[option.right] else 0.0
    return option.replaced({"expiry": expiry})


def _range_note(note: RangeNote, move: Move) -> Aged:
    expiry = move.left(note.expiry)
    if expiry <= SAME_TIME:
        inside, outside = note.payments(move.clock)
        return inside if _side(move.level, note.lower) >= 0 >= _side(move.level, note.upper) else outside
    # Its coupons accrue from now, so they are scaled to pay the same sums.
    scale = move.clock.years(note.expiry) / expiry
    coupons = {"coupon_inside": note.coupon_inside * scale, "coupon_outside": note.coupon_outside * scale}
    return note.replaced({"expiry": expiry, **coupons})


def _asian(option: Asian, move: Move) -> Aged:
    times = move.clock.schedule(option.fixings, "/instrument/fixings")
    fixed = option.past_fixings + (move.level,) * move.passed(times)
    if to_come := move.to_come(times):
        return option.replaced({"fixings": to_come, "past_fixings": fixed})
    return _payoff(option, float(np.exp(np.log(fixed).mean()) if option.average == "geometric" else np.mean(fixed)))


def _barrier(option: Barrier, move: Move) -> Aged:
    times, beyond = option.monitoring_years(move.clock), 1.0 if option.kind.startswith("up") else -1.0
    seen = [move.today] if times is None or times[0] == 0 else []
    seen += [move.level] if times is None or move.passed(times) else []
    touched = any(beyond * _side(level, option.barrier) >= 0 for level in seen)
    monitoring = "continuous" if times is None else move.to_come(times)
    if not touched and monitoring and move.left(option.expiry) > SAME_TIME:
        return option.replaced({"expiry": move.left(option.expiry), "monitoring": monitoring})
    if touched != option.kind.endswith("in"):
        return 0.0
    return _vanilla(Vanilla(right=option.right, strike=option.strike, expiry=option.expiry), move)


def _variance_swap(swap: VarianceSwap, move: Move) -> Aged:
    sampling, expiry = swap.sampling(move.clock, move.level), move.left(swap.expiry)
    if expiry <= SAME_TIME:
        return swap.notional * ((sampling.accrued + sampling.open_return**2) / sampling.span - swap.strike)
    start, fixed = move.left(swap.start), swap.past_fixings
    if start <= SAME_TIME:
        # The first of the times is now, or the start, and is a fixing only if the swap has none yet.
        start, fixed = min(start, 0.0), fixed + (move.level,) * (move.passed(sampling.times) - bool(fixed))
    return swap.replaced({"start": start, "expiry": expiry, "past_fixings": fixed})


def _snowball(note: Snowball, move: Move) -> Aged:
    schedule, knocked_in = note.schedule(move.clock, move.today), note.knocked_in
    passed = move.passed(schedule.times)
    for level, seen in ((move.today, int(schedule.times[0] == 0)), (move.level, passed)):
        calls = np.flatnonzero(level >= schedule.knock_out[:seen] * (1 - SAME_LEVEL))
        if calls.size:
            return note.notional * (1 + note.coupon * float(schedule.accruals[calls[0]]))
        knocked_in |= bool((level < schedule.knock_in[:seen] * (1 - SAME_LEVEL)).any())
    if passed == schedule.times.size:
        whole = 1 + note.coupon * float(schedule.accruals[-1])
        return note.notional * (min(move.level / note.initial, 1.0) if knocked_in else whole)
    times, knock_out, knock_in = schedule.times[passed:] - move.years, *(rest[passed:] for rest in schedule[1:3])
    can_call, watched = np.isfinite(knock_out), times[knock_in > 0]
    return note.replaced(
        {
            "knock_out_times": tuple(times[can_call].tolist()),
            "knock_out_level": tuple((knock_out[can_call] / note.initial).tolist()),
            "knock_in_times": tuple((watched if watched.size else times[-1:]).tolist()),
            "knock_in_level": note.knock_in_level if watched.size else 0.0,
            "knocked_in": knocked_in,
            "start": move.left(note.start),
        }
    )

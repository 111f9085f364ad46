"""A put's exercise boundary, by spectral collocation (Andersen, Lake and Offengenden, 2016).

Their fixed-point iteration on smooth pasting diverges when the drift is large, so this takes Newton steps on it. Value
matching is not solved for, so its residual is an independent check: by the maximum principle, a bound on the error.

Curves cut time into panels of constant coefficients, solved in turn from the expiry, since each knot is a singularity.
"""

import math

from pricing_core.engines.boundary.premium import PANEL, integrate, record, step_back, tails, thinnest_layer
from pricing_core.engines.boundary.rules import MAX_INNER, MAX_NODES, Rule
from pricing_core.numerics.intrinsics import Floats, Pointer, at, stack
from pricing_core.numerics.jit import inline, kernel, routine
from pricing_core.numerics.short_vectors import add_scaled, combine, solve, total
from pricing_core.numerics.vector_maths import exp, log, normal_cdf, normal_density

_MATRIX = MAX_NODES * MAX_NODES
_MAX_STEPS = 14
# A boundary with less residual than this gives even a tiny premium to within its own size.
_SOUND = 1e-5


@inline
def _perpetual_depth(rate: float, dividend: float, variance: float, start: float) -> float:
    """How far below `start` the logarithm of the boundary ends up."""
    slope = (rate - dividend) / variance - 0.5
    return start + log(1.0 + 1.0 / (slope + math.sqrt(slope * slope + 2.0 * abs(rate) / variance) + 1e-9))


@inline
def _first_guess(time: float, rate: float, dividend: float, variance: float, start: float, deepest: float) -> float:
    """The boundary's expansion near expiry, bent towards the perpetual boundary."""
    deviation, drift = math.sqrt(variance * time), max(rate - dividend, 0.0) * time
    width = math.sqrt(log(2.0 + 1.0 / (25.0 * (drift / deviation) ** 2 + (7.0 * rate * time) ** 2)))
    depth = max(width * deviation + start, 0.64 * deviation) + 0.5 * deviation * deviation
    return -depth * deepest / math.sqrt(depth * depth + deepest * deepest + 0.3 * depth * deepest)


@routine
def _solve_panel(
    rule: Rule, ledger: Pointer, panels: int, beyond: tuple[float, float, float], length: float, rate: float,
    dividend: float, variance: float, start: float, rise: Pointer,
) -> float:  # fmt: skip
    """Find ln B = start + rise at the nodes. Returns the largest residual of value matching, or infinity.

    `beyond` holds the integrals of the rate, yield and variance from the panel's far end to the expiry.
    """
    nodes, inner, count = rule.nodes, rule.inner, rule.nodes * rule.inner
    fraction, table, doubt = at(rule.fraction, 0), at(rule.inner_table, 0), at(rule.price_table, 2 * rule.points)
    reciprocal, lean, weight, gap = stack(MAX_INNER), stack(MAX_INNER), stack(MAX_INNER), stack(MAX_INNER)
    by_yield, by_rate, yield_slope, rate_slope = stack(MAX_INNER), stack(MAX_INNER), stack(MAX_INNER), stack(MAX_INNER)
    spread, centre, leak, held = stack(MAX_NODES), stack(MAX_NODES), stack(MAX_NODES), stack(MAX_NODES)
    held_slope, per_spot, step, scale = stack(MAX_NODES), stack(MAX_NODES), stack(MAX_NODES), stack(MAX_NODES)
    matrix, mixed = stack(_MATRIX), stack(MAX_INNER)
    per_deviation, growth = 1.0 / math.sqrt(variance * length), rate - dividend + 0.5 * variance
    for p in range(count):
        reciprocal[p] = per_deviation * table[count + p]
        lean[p] = growth * length * table[p] * reciprocal[p]
        weight[p] = length * table[2 * count + p] * exp(-dividend * length * table[p])
    # The guess goes on from where it would be if these coefficients had held since the expiry.
    highest, age = log(rate / dividend) if dividend > rate else 0.0, beyond[2] / variance
    deepest = _perpetual_depth(rate, dividend, variance, highest)
    so_far = _first_guess(age, rate, dividend, variance, highest, deepest) if age > 0.0 else 0.0
    for i in range(nodes):
        time = length * fraction[i]
        spread[i], scale[i] = math.sqrt(beyond[2] + variance * time), math.sqrt(variance * time)
        centre[i] = start + beyond[0] - beyond[1] + 0.5 * beyond[2] + growth * time
        leak[i] = exp(-beyond[1] - dividend * time)
        rise[i] = _first_guess(age + time, rate, dividend, variance, highest, deepest) - so_far

    settled = False
    for _ in range(_MAX_STEPS):
        combine(rise, nodes, at(rule.gaps, 0), count, gap)
        for p in range(count):
            upper = gap[p] * reciprocal[p] + lean[p]
            crossing, ratio = weight[p] * normal_density(upper) * reciprocal[p], exp(gap[p])
            slope = crossing * (1.0 - upper * reciprocal[p])
            by_yield[p], by_rate[p] = weight[p] * normal_cdf(upper) + crossing, crossing * ratio
            yield_slope[p], rate_slope[p] = slope, slope * ratio
        for i in range(nodes):
            upper = (rise[i] + centre[i]) / spread[i]
            held[i], held_slope[i] = leak[i] * normal_cdf(upper), leak[i] * normal_density(upper) / spread[i]
            per_spot[i] = rate * exp(-start - rise[i])
        # Smooth pasting is held + yields = rates. Both sides are kept positive, and their logarithms are matched.
        for i in range(nodes):
            first = i * inner
            yields, rates = dividend * total(at(by_yield, first), inner), per_spot[i] * total(at(by_rate, first), inner)
            yields_slope, rates_slope = 0.0, -rates
            if panels:
                time = length * fraction[i]
                later = integrate(
                    ledger, panels, rule.points, doubt, start + rise[i], rate * time, dividend * time, variance * time
                )
                yields, rates = yields + later[2] + later[3], rates + later[4]
                yields_slope, rates_slope = later[5], rates_slope + later[6]
            per_left, per_right = 1.0 / (held[i] + max(yields, 0.0)), 1.0 / (rates - min(yields, 0.0))
            per_yield = per_left if yields > 0.0 else per_right
            for j in range(inner):
                mixed[j] = 0.0
            add_scaled(per_yield * dividend, at(yield_slope, first), inner, mixed)
            add_scaled(-per_right * per_spot[i], at(rate_slope, first), inner, mixed)
            combine(mixed, inner, at(rule.gaps_by_point, first * nodes), nodes, at(matrix, i * nodes))
            matrix[i * nodes + i] += per_left * held_slope[i] + per_yield * yields_slope - per_right * rates_slope
            step[i] = per_left / per_right
        for i in range(nodes):
            step[i] = log(step[i])
        solve(matrix, step, nodes)
        settled = True
        for i in range(nodes):
            reach = 0.5 * max(abs(rise[i]), scale[i])
            rise[i] += min(max(step[i], -reach), reach)
            # Nodes at the very start of a panel carry no weight, and settle last.
            settled &= abs(step[i]) * fraction[i] <= rule.settled * scale[i]
        if settled:
            break
    if not settled:
        return math.inf

    combine(rise, nodes, at(rule.gaps, 0), count, gap)
    for p in range(count):
        upper = gap[p] * reciprocal[p] + lean[p]
        interest = length * table[2 * count + p] * exp(-rate * length * table[p])
        below, by_rate[p] = tails(upper, 1.0 / reciprocal[p], normal_density(upper), interest, weight[p] * exp(gap[p]))
        by_yield[p] = weight[p] * below
    for i in range(nodes):
        upper, spot = (rise[i] + centre[i]) / spread[i], exp(start + rise[i])
        discount = exp(-beyond[0] - rate * length * fraction[i])
        below, earned = tails(upper, spread[i], normal_density(upper), discount, spot * leak[i])
        held[i], per_spot[i] = earned - spot * leak[i] * below - (1.0 - spot), spot
    residual = 0.0
    for i in range(nodes):
        miss = held[i] + rate * total(at(by_rate, i * inner), inner)
        miss -= dividend * per_spot[i] * total(at(by_yield, i * inner), inner)
        if panels:
            time = length * fraction[i]
            miss += integrate(
                ledger, panels, rule.points, doubt, start + rise[i], rate * time, dividend * time, variance * time
            )[0]
        residual = residual if abs(miss) <= residual else abs(miss)
    return residual


@routine
def _solve_boundary(
    rule: Rule, pieces: Pointer, count: int, sign: float, expiry: float, vol: float, ledger: Pointer
) -> tuple[int, float, float]:
    """Fill the ledger. Returns its number of panels, today's ln B, and the residual; infinite if this is no way."""
    rise = stack(MAX_NODES)
    panels, level, residual, beyond = 0, 0.0, 0.0, (0.0, 0.0, 0.0)
    interrupted = False
    for piece in range(count - 1, -1, -1):
        length = min(pieces[piece], expiry) - (pieces[piece - 1] if piece else 0.0)
        if length <= 1e-12 * expiry:
            continue
        rate, dividend = pieces[count + piece], pieces[2 * count + piece]
        if sign > 0.0:
            rate, dividend = dividend, rate
        variance = pieces[3 * count + piece] if vol < 0.0 else vol * vol
        pays = rate > 0.0 or dividend < rate
        if pays:
            stiff = (abs(rate - dividend) + 0.5 * variance) * length >= rule.stiffest * math.sqrt(variance * length)
            if rate < 0.0 or interrupted or stiff or piece >= rule.most_panels:
                return 0, 0.0, math.inf
            start = min(level, math.log(rate / dividend)) if dividend > rate else level
            residual += _solve_panel(rule, ledger, panels, beyond, length, rate, dividend, variance, start, rise)
            if not residual < math.inf:
                return 0, 0.0, math.inf
        step_back(ledger, panels, rule.points, rate * length, dividend * length, variance * length)
        beyond = beyond[0] + rate * length, beyond[1] + dividend * length, beyond[2] + variance * length
        if pays:
            record(
                at(ledger, panels * PANEL), rule.points, at(rule.price_table, 0), at(rule.boundary, 0), rule.nodes,
                rise, start, length, rate, dividend, variance,
            )  # fmt: skip
            panels, level = panels + 1, start + rise[rule.nodes - 1]
        else:
            interrupted, level = True, -math.inf
    return panels, level, residual


@kernel
def integral_rows(rule: Rule, pieces: Floats, terms: Floats, ledger: Floats, out: Floats) -> None:
    """Fill the rows of `out` with the premium, its error, slope and bend, and whether to exercise now.

    `pieces` and `terms` are those of a `Pieces` and of `unit_puts`. Neighbours that differ only in strike share a
    boundary. The error is infinite where there are two boundaries, or none could be found.
    """
    rows = terms.shape[1]
    sign, log_spot, expiry, vol = at(terms, 0), at(terms, rows), at(terms, 2 * rows), at(terms, 3 * rows)
    book, doubt = at(ledger, 0), at(rule.price_table, 2 * rule.points)
    panels, level, residual = 0, 0.0, 0.0
    for row in range(rows):
        if row == 0 or sign[row] != sign[row - 1] or expiry[row] != expiry[row - 1] or vol[row] != vol[row - 1]:
            panels, level, residual = _solve_boundary(
                rule, at(pieces, 0), pieces.shape[1], sign[row], expiry[row], vol[row], book
            )
        exercised = panels > 0 and log_spot[row] <= level
        premium, error, slope, bend = 0.0, residual, 0.0, 0.0
        if panels > 0 and not exercised:
            sums = integrate(book, panels, rule.points, doubt, log_spot[row], 0.0, 0.0, 0.0)
            spot = exp(log_spot[row])
            premium, slope, bend = sums[0], spot * (sums[3] - sums[4]), spot * (sums[5] - sums[6])
            nearest = level + thinnest_layer(at(book, (panels - 1) * PANEL), rule.points)
            if log_spot[row] < nearest:
                beside = integrate(book, panels, rule.points, doubt, nearest, 0.0, 0.0, 0.0)
                bend = spot * (beside[5] - beside[6])
            error = sums[1] + (min(residual, abs(premium)) if residual < _SOUND else residual)
        out[0, row], out[1, row], out[2, row], out[3, row], out[4, row] = premium, error, slope, bend, exercised

"""A diffusion whose volatility is scaled, by level and time, so that it reprices a surface."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from pricing_core.context import warn
from pricing_core.errors import Notice, PricingError
from pricing_core.models.processes.leverage import LeverageTable
from pricing_core.models.processes.levered_step import LeveredStep
from pricing_core.models.processes.offers import Levered
from pricing_core.models.processes.state_variables import StateVariable
from pricing_core.models.smiles.joint_law import march
from pricing_core.models.smiles.local import LocalVols, as_table, local_vols, row_ends
from pricing_core.models.smiles.smiles import Smiles
from pricing_core.numerics.intrinsics import Floats

_STATES = 56
_LEVEL_SPACING = 0.08  # of the distance from the money
_STAGE = 3.0  # the growth of time over one mesh of levels
_GROWTH, _LEAST_STEPS = 1.2, 30  # of time over a step; and over the whole horizon
# The chance, averaged over time, of levels at which the diffusion has no volatility to scale.
_NOTABLE_CHANCE, _HOPELESS_CHANCE = 0.005, 0.05
_STARVED = "The diffusion has almost no volatility at levels where the surface needs some. Lower mixing, or rho's size."


@dataclass(frozen=True)
class Scaled(Levered):
    """The scaling is found only when it is read, so that planning a price stays cheap."""

    smiles: Smiles
    horizon: float

    def leverage(self) -> LeverageTable:
        return self._table

    def path_step(self) -> LeveredStep:
        return LeveredStep(self.diffusion, lambda _: self._table, self.smiles.rough_vol)

    @cached_property
    def _table(self) -> LeverageTable:
        local = local_vols(self.smiles, row_ends(self.smiles, self.horizon))
        ends, x, factors = local.ends, local.x, local.vols
        if (state := self.state_variable()) is not None:
            ends, x, factors, starved = _over_expected_vol(local, state)
            if not starved < _HOPELESS_CHANCE:
                raise PricingError("undefined_model", _STARVED, "/model/mixing")
            if starved > _NOTABLE_CHANCE:
                warn(Notice(code="surface_not_reached", message=_STARVED))
        edges = np.append(0.0, ends)
        own = np.sqrt(np.diff(self.variance_integral(edges)) / np.diff(edges))
        return as_table(self.smiles, ends, x, [row / by for row, by in zip(factors, own, strict=True)])


@lru_cache(maxsize=32)
def _over_expected_vol(local: LocalVols, state: StateVariable) -> tuple[Floats, list[Floats], list[Floats], float]:
    """Local volatility over the root of E[variance | level], by step."""
    from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

    ends, rows = _step_ends(local.ends)
    steps, (mesh, start) = np.diff(ends, prepend=0.0), _states(state, float(ends[-1]))
    at_money = np.array([np.interp(0.0, x, vols) for x, vols in zip(local.x, local.vols, strict=True)])
    deviations, of_state = np.sqrt(np.cumsum(at_money[rows] ** 2 * steps)), _state_terms(state, mesh)
    factors, starved, x, law = [], 0.0, np.zeros(1), np.zeros(0)
    # A mesh that is fine enough for the first days is too stiff for later steps, so each stage has its own.
    stages = np.flatnonzero(np.diff(np.floor(np.log(ends / local.ends[0] + 1.01) / math.log(_STAGE)), prepend=-1))
    for first, end in pairwise([*stages.tolist(), steps.size]):
        own, before = rows[first:end], x
        x = _levels([local.x[row] for row in own], deviations[max(first, 2)])
        if first:
            density = CubicSpline(before, law[1:-1] / np.gradient(before)[:, None], extrapolate=False)(x)
            law = np.pad(np.nan_to_num(density) * np.gradient(x)[:, None], ((1, 1), (0, 0)))
        else:
            law = np.zeros((x.size + 2, mesh.size + 2))
            law[x.searchsorted(0.0) + 1, start + 1] = 1.0
        level, variance = np.exp(x), np.array([np.interp(x, local.x[row], local.vols[row]) ** 2 for row in own])
        slopes, bends = _differences(level)
        of_level = tuple(map(_with_rim, (variance, 0.5 * level**2 * bends, level * slopes)))
        law, expected, chances = march(np.ascontiguousarray(law), steps[first:end], not first, of_level, of_state)
        starved += float(steps[first:end] @ chances / ends[-1])
        for row, logs in zip(own, np.log(expected[:, 1:-1]), strict=True):
            factors.append(local.vols[row] * np.exp(-0.5 * np.interp(local.x[row], x, logs)))
    return ends, [local.x[row] for row in rows], factors, starved


def _state_terms(state: StateVariable, mesh: Floats) -> tuple[Floats, ...]:
    at_nodes = state.coefficients(mesh, state)
    slopes, bends = _differences(at_nodes.state)
    moves = at_nodes.drift * slopes + 0.5 * at_nodes.noise**2 * bends
    # At the mesh's ends only a drift inwards moves the state.
    rise, fall = at_nodes.drift[[0, -1]] / np.diff(at_nodes.state)[[0, -1]]
    moves[1:, 0], moves[:2, -1] = max(rise, 0.0) * np.array([-1, 1]), min(fall, 0.0) * np.array([-1, 1])
    links = state.process.rho * at_nodes.noise * at_nodes.vol * slopes
    return tuple(map(_with_rim, (moves, links, at_nodes.vol[None] ** 2)))


def _with_rim(rows: Floats) -> Floats:
    wider = np.zeros((rows.shape[0], rows.shape[1] + 2))
    wider[:, 1:-1] = rows
    return wider


def _step_ends(rows: Floats) -> tuple[Floats, list[int]]:
    """And the row of local volatility that each step lies in."""
    ends, within = [rows[0] * np.array([0.02, 0.06, 0.12, 0.2, 0.32, 0.48, 0.7, 1.0])], [0] * 8
    for row, (start, end) in enumerate(pairwise(rows.tolist()), 1):
        count = math.ceil(max(math.log(end / start) / math.log(_GROWTH), _LEAST_STEPS * (end - start) / rows[-1]))
        ends.append(np.linspace(start, end, count + 1)[1:])
        within += [row] * count
    return np.concatenate(ends), within


def _levels(spans: list[Floats], width: float) -> Floats:
    """Log moneyness, evenly spaced within `width` of the money."""
    reach = np.array([min(span[0] for span in spans), max(span[-1] for span in spans)])
    low, high = np.arcsinh(reach / width) / _LEVEL_SPACING
    return width * np.sinh(_LEVEL_SPACING * np.arange(min(math.floor(low), -2), max(math.ceil(high), 2) + 1))


def _states(state: StateVariable, horizon: float) -> tuple[Floats, int]:
    """A mesh that is finest at today's state, and which node that is."""
    span = state.span(horizon)
    fine = np.linspace(span.low, span.high, 4001)
    today = float(np.interp(state.start, state.coefficients(fine, state).state, fine))
    density = np.arcsinh((fine - span.centre) / span.width) + 0.3 * np.arcsinh(10 * (fine - today) / span.width)
    low, middle, high = density[0], float(np.interp(today, fine, density)), density[-1]
    start = math.ceil((_STATES - 2) * (middle - low) / (high - low) - 1e-6)
    places = np.append(np.linspace(low, middle, start + 1)[:-1], np.linspace(middle, high, _STATES - start))
    return np.interp(places, density, fine), start


def _differences(nodes: Floats) -> tuple[Floats, Floats]:
    """The weights of the first and second derivatives, by [below, own or above, node]. They are zero at the ends."""
    below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    sides = np.array([1 / below, 1 / above]) / (below + above)
    slopes, bends = (_with_rim(np.array([down, -down - up, up])) for down, up in (sides * [-above, below], 2 * sides))
    return slopes, bends

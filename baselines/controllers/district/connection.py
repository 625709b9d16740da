"""The connection: its bill as a sum of kinks, and the spread of the load that comes after each decision.

With G the district's flow, an hour's bill is  base · G + constant + Σ kinks price · (G − at)⁺.

A kink's expectation needs E|y + L|, where L is the sum of all the houses' departures from their mean load.
On −P to P, |z| is the triangle wave  P/2 − (4P/π²) · Σ odd k  cos(kπz/P) / k²,  and beyond that it lies
above the wave. The expectation of each cosine is exact: it is the product of the houses' characteristic
functions. So the work grows with the kinds of house, and not with their number.
"""

from typing import NamedTuple

import numpy as np

from microgrid_gym.model.district.problem import District
from microgrid_gym.model.expectations import load_law, mean_pv_kw
from microgrid_gym.support.arrays import Array

_REACH_DEVIATIONS = 8  # P is so many standard deviations, and one house's largest load


class Bill(NamedTuple):
    """One step's, in euros an hour. The kinks are in rising order. One that bends the wrong way is flat."""

    base: float
    constant: float
    prices: Array
    at_kw: Array

    @classmethod
    def of(cls, district: District, t: int) -> "Bill":
        price = float(district.connection.price_eur_per_kwh[t])
        export = min(float(district.connection.earned_eur_per_kwh[t]), price)
        kinks = sorted(district.grid.kinks(price, export), key=lambda kink: kink.at_kw)
        prices, at_kw, signs = np.array([kink[1:] for kink in kinks], float).T
        prices = prices.clip(0)
        mirrored = prices * (signs < 0)  # (−z)⁺ = z⁺ − z
        standing = district.connection.standing_eur
        constant = mirrored @ at_kw + (0.0 if standing is None else standing[t] / district.step_h)
        return cls(export - mirrored.sum(), constant, prices, at_kw)

    def shares(self, price: Array | float) -> Array:
        """How much of each kink a marginal price contains, from 0 to 1, on a new last axis."""
        below = self.base + self.prices.cumsum() - self.prices
        return ((np.asarray(price)[..., None] - below) / np.maximum(self.prices, 1e-300)).clip(0, 1)

    def lines(self, shares: Array, cost_of_spread_kw: Array) -> Array:
        """(slope, intercept) of lines below the expected bill, as a function of the mean flow.

        There is one for each kink and each of `shares`, for which `Spread.least_costs_kw` gave those costs.
        """
        lines = []
        slope, intercept = self.base, self.constant
        for price, at_kw in zip(self.prices, self.at_kw, strict=True):
            lines.append([slope + price * shares, intercept + price * (cost_of_spread_kw - shares * at_kw)])
            slope, intercept = slope + price, intercept - price * at_kw
        return np.hstack(lines).T


def mean_net_load_kw(district: District) -> Array:
    """Each step's expected load less PV output, of all the houses."""
    total_kw = np.zeros(district.steps)
    for kind, houses in zip(district.kinds, district.members, strict=True):
        chain = kind.demand
        by_regime_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[kind.hours]
        load_kw = (chain.regime_shares(kind.hours)[1:] * by_regime_kw).sum(axis=1)
        total_kw += len(houses) * (load_kw - [mean_pv_kw(kind, t) for t in range(kind.steps)])
    return total_kw


class Spread:
    """The law of step t's loads, in the houses that do not measure first.

    A class is a kind and a last regime. `counts` are the houses in each: (days, classes).
    """

    def __init__(self, district: District, t: int) -> None:
        pairs = zip(district.kinds, district.members, strict=True)
        self._groups = [(kind, houses) for kind, houses in pairs if not kind.measure_first]
        self.houses = np.concatenate([np.zeros(0, int), *(houses for _, houses in self._groups)])
        self._laws = [load_law(kind, t) for kind, _ in self._groups]
        self._shares = [kind.demand.regime_shares(kind.hours[:t])[-1] for kind, _ in self._groups]
        self.mean_pv_kw = sum(len(houses) * mean_pv_kw(kind, t) for kind, houses in self._groups)

        def by_class(rows: list[Array]) -> Array:
            return np.concatenate([np.zeros(0), *rows])

        self.means_kw = by_class([odds @ loads_kw for loads_kw, odds in self._laws])
        self.variances = by_class([odds @ loads_kw**2 for loads_kw, odds in self._laws]) - self.means_kw**2
        sizes = [len(houses) for _, houses in self._groups]
        self.mean_counts = by_class([size * shares for size, shares in zip(sizes, self._shares, strict=True)])
        largest_kw = max((loads_kw.max() for loads_kw, _ in self._laws), default=0.0)
        self.reach_kw = (
            _REACH_DEVIATIONS * np.sqrt(abs(self.mean_counts @ self.variances)) + largest_kw + 1e-6
        )

    def counts(self, last_load_kw: Array) -> Array:
        """From every house's last load: (days, houses)."""
        columns = [np.zeros((len(last_load_kw), 0))]
        for kind, houses in self._groups:
            regimes = kind.demand.regime_of(last_load_kw[:, houses])
            columns.append((regimes[..., None] == np.arange(kind.demand.regimes)).sum(axis=1))
        return np.hstack(columns)

    def sample_counts(self, rng: np.random.Generator, days: int) -> Array:
        pairs = zip(self._groups, self._shares, strict=True)
        drawn = [rng.multinomial(len(houses), shares / shares.sum(), days) for (_, houses), shares in pairs]
        return np.hstack([np.zeros((days, 0)), *drawn])

    def _wave(self, counts: Array, harmonics: int) -> tuple[Array, Array, Array]:
        """The frequencies, their weights in the wave, and E[exp(i · frequency · L)]: (days, harmonics)."""
        odd = 2 * np.arange(harmonics) + 1
        frequencies = odd * np.pi / self.reach_kw
        waves = [odds @ np.exp(1j * np.outer(loads_kw, frequencies)) for loads_kw, odds in self._laws]
        logs = np.log(np.vstack([np.zeros((0, harmonics)), *waves]) + 1e-300 + 0j)
        logs -= 1j * np.outer(self.means_kw, frequencies)
        return frequencies, -4 * self.reach_kw / (np.pi * odd) ** 2, np.exp(counts @ logs)

    def expected_excess_kw(self, counts: Array, points: int) -> tuple[Array, Array]:
        """A grid of y from −P to P, and on it a lower bound on E(y + L)⁺: (days, points + 1)."""
        _, weights, expected = self._wave(counts, points // 4)
        spectrum = np.zeros((len(counts), points // 2 + 1), complex)
        spectrum[:, 1::2] = -weights * expected * points / 2  # the minus moves the start from 0 to −P
        wave_kw = np.fft.irfft(spectrum) + self.reach_kw / 2
        left_out_kw = self.reach_kw / 2 + weights.sum()  # the most that all higher harmonics could add
        y_kw = np.linspace(-self.reach_kw, self.reach_kw, points + 1)
        distance_kw = np.maximum(np.column_stack([wave_kw, wave_kw[:, 0]]) - left_out_kw, np.abs(y_kw))
        return y_kw, (distance_kw + y_kw) / 2

    def least_costs_kw(self, counts: Array, shares: Array, points: int) -> Array:
        """A lower bound on the least of E(y + L)⁺ − share · y over all y: (days, shares)."""
        y_kw, excess_kw = self.expected_excess_kw(counts, points)
        least_kw = np.column_stack([(excess_kw - share * y_kw).min(axis=1) for share in shares])
        return (least_kw - (y_kw[1] - y_kw[0]) * shares * (1 - shares)).clip(
            0
        )  # it may lie between two points

    def luck_kw(self, counts: Array, y_kw: Array, departure_kw: Array, harmonics: int = 96) -> Array:
        """Close to (y + L)⁺ less its expectation, with a mean of exactly zero. `y_kw` is (days, kinks)."""
        frequencies, weights, expected = self._wave(counts, harmonics)
        surprise = np.exp(1j * np.outer(departure_kw, frequencies)) - expected
        near_kw = (np.exp(1j * y_kw[..., None] * frequencies) * surprise[:, None]).real @ weights
        is_near = np.abs(y_kw) < self.reach_kw / 2
        return (np.where(is_near, near_kw, np.sign(y_kw) * departure_kw[:, None]) + departure_kw[:, None]) / 2

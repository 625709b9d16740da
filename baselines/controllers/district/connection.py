"""The connection: its bill as a sum of kinks, and the distribution of the load that follows each decision.

With G the district's flow, an hour's bill is  base · G + constant + Σ kinks price · (G − at)⁺.

A kink's expectation needs E|y + L|, where y is how far the mean flow lies above the kink, and L is the sum of
all the houses' deviations from their mean load. On −P to P, |z| is the triangle wave

    P/2 − (4P/π²) · Σ odd k  cos(kπz/P) / k²

and beyond that it lies above the wave. The expectation of each cosine is exact: it is the product of the
houses' characteristic functions. So the work grows with the kinds of house, and not with their number.
"""

from typing import NamedTuple

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.expectations import load_law, mean_pv_kw
from microgrid_gym.support.arrays import Array

_REACH_DEVIATIONS = 8  # P is so many standard deviations, and one house's largest load


class Bill(NamedTuple):
    """One step's bill in euros an hour, as a convex function of the district's flow."""

    base: float  # the slope below the first kink, in euros a kWh
    constant: float
    prices: Array  # (kinks,): by how much the slope rises at each
    at_kw: Array  # (kinks,), in rising order

    @classmethod
    def of(cls, district: District, t: int) -> "Bill":
        """The bill of step t. A kink that would make it concave is flattened."""
        price = float(district.connection.price_eur_per_kwh[t])
        export = min(float(district.connection.earned_eur_per_kwh[t]), price)
        kinks = sorted(district.grid.kinks(price, export), key=lambda kink: kink.at_kw)
        prices, at_kw, signs = np.array(
            [(kink.eur_per_kwh, kink.at_kw, kink.sign) for kink in kinks], float
        ).T
        prices = prices.clip(0)
        # A kink that charges for flows below it is turned round, by (−z)⁺ = z⁺ − z.
        mirrored_prices = prices * (signs < 0)
        standing_eur = district.connection.standing_eur
        standing_eur_per_h = 0.0 if standing_eur is None else standing_eur[t] / district.step_h
        return cls(
            base=export - mirrored_prices.sum(),
            constant=mirrored_prices @ at_kw + standing_eur_per_h,
            prices=prices,
            at_kw=at_kw,
        )

    def shares(self, price: Array | float) -> Array:
        """How much of each kink's rise a marginal price contains, from 0 to 1, on a new last axis."""
        slopes_below = self.base + self.prices.cumsum() - self.prices
        return ((np.asarray(price)[..., None] - slopes_below) / np.maximum(self.prices, 1e-300)).clip(0, 1)

    def clip_price(self, price: float) -> float:
        """The nearest price that lies between the bill's lowest and highest slope."""
        return self.base + self.shares(price) @ self.prices

    def lines(self, shares: Array, cost_of_spread_kw: Array) -> Array:
        """Lines below the expected bill, as a function of the mean flow: (lines, slope and intercept).

        There is one for each kink and each of `shares`, for which `Spread.least_costs_kw` gave those costs.
        """
        lines = []
        # The bill's own line, just below the kink in hand.
        slope = self.base
        intercept = self.constant
        for price, at_kw in zip(self.prices, self.at_kw, strict=True):
            lines.append([slope + price * shares, intercept + price * (cost_of_spread_kw - shares * at_kw)])
            slope = slope + price
            intercept = intercept - price * at_kw
        return np.hstack(lines).T


def mean_net_load_kw(district: District) -> Array:
    """Each step's expected load less PV output, summed over all the houses."""
    total_kw = np.zeros(district.steps)
    for kind, houses in zip(district.kinds, district.members, strict=True):
        chain = kind.demand
        by_regime_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[kind.hours]  # (steps, regimes)
        load_kw = (chain.regime_shares(kind.hours)[1:] * by_regime_kw).sum(axis=1)
        total_kw += len(houses) * (load_kw - [mean_pv_kw(kind, t) for t in range(kind.steps)])
    return total_kw


class _Group(NamedTuple):
    """The houses of one kind, and the distribution of a step's load in each."""

    kind: Problem
    houses: Array
    loads_kw: Array  # (loads,): the values that it can take
    probability: Array  # (last regime, loads)
    regime_shares: Array  # (last regime,): the probability of each


class Spread:
    """The distribution of step t's total load, in the houses that do not measure first.

    It depends only on how many houses are in each class, where a class is a kind of house and a last regime.
    The methods take those numbers as `counts`, of shape (days, classes).

    Attributes:
        houses: The indices of those houses.
        mean_pv_kw: Their total expected PV output.
        means_kw: For each class, the mean of one house's load.
        variances: For each class, its variance.
        mean_counts: For each class, the expected number of houses.
        reach_kw: P, the half period of the triangle wave.
    """

    def __init__(self, district: District, t: int) -> None:
        groups = []
        for kind, houses in zip(district.kinds, district.members, strict=True):
            if kind.measure_first:
                continue
            loads_kw, probability = load_law(kind, t)
            regime_shares = kind.demand.regime_shares(kind.hours[:t])[-1]
            groups.append(_Group(kind, houses, loads_kw, probability, regime_shares))
        self._groups = groups

        self.houses = _join([group.houses for group in groups], dtype=int)
        self.mean_pv_kw = sum(len(group.houses) * mean_pv_kw(group.kind, t) for group in groups)
        self.means_kw = _join([group.probability @ group.loads_kw for group in groups])
        mean_squares = _join([group.probability @ group.loads_kw**2 for group in groups])
        self.variances = mean_squares - self.means_kw**2
        self.mean_counts = _join([len(group.houses) * group.regime_shares for group in groups])

        deviation_kw = np.sqrt(abs(self.mean_counts @ self.variances))
        largest_kw = max((group.loads_kw.max() for group in groups), default=0.0)
        self.reach_kw = _REACH_DEVIATIONS * deviation_kw + largest_kw + 1e-6

    def counts(self, last_load_kw: Array) -> Array:
        """Count the houses in each class, from the last load of all the district's: (days, houses)."""
        columns = [np.zeros((len(last_load_kw), 0))]
        for group in self._groups:
            chain = group.kind.demand
            regimes = chain.regime_of(last_load_kw[:, group.houses])
            columns.append((regimes[..., None] == np.arange(chain.regimes)).sum(axis=1))
        return np.hstack(columns)

    def sample_counts(self, rng: np.random.Generator, days: int) -> Array:
        """Draw the counts of so many independent days."""
        columns: list[Array] = [np.zeros((days, 0))]
        for group in self._groups:
            probability = group.regime_shares / group.regime_shares.sum()
            columns.append(rng.multinomial(len(group.houses), probability, size=days))
        return np.hstack(columns)

    def _fourier_series(self, counts: Array, harmonics: int) -> tuple[Array, Array, Array]:
        """The first terms of the triangle wave.

        Returns:
            Their frequencies and their weights, each (harmonics,), and L's characteristic function
            E[exp(i · frequency · L)] as (days, harmonics).
        """
        odd = 2 * np.arange(harmonics) + 1
        frequencies = odd * np.pi / self.reach_kw
        weights = -4 * self.reach_kw / (np.pi * odd) ** 2

        # The houses are independent, so the logarithms of their characteristic functions add up.
        by_class = [np.zeros((0, harmonics))]
        for group in self._groups:
            by_class.append(group.probability @ np.exp(1j * np.outer(group.loads_kw, frequencies)))
        logarithms = np.log(np.vstack(by_class) + 1e-300 + 0j)  # (classes, harmonics)
        logarithms -= 1j * np.outer(self.means_kw, frequencies)  # centres each load on its mean
        return frequencies, weights, np.exp(counts @ logarithms)

    def expected_excess_kw(self, counts: Array, points: int) -> tuple[Array, Array]:
        """A grid of y from −P to P, and on it a lower bound on E(y + L)⁺: (days, points + 1)."""
        _, weights, characteristic = self._fourier_series(counts, harmonics=points // 4)
        # One inverse FFT sums the series at every y.
        spectrum = np.zeros((len(counts), points // 2 + 1), complex)
        spectrum[:, 1::2] = -weights * characteristic * points / 2  # the minus moves the start from 0 to −P
        wave_kw = np.fft.irfft(spectrum) + self.reach_kw / 2
        wave_kw = np.column_stack([wave_kw, wave_kw[:, 0]])  # it is periodic, so P is as −P
        truncation_kw = self.reach_kw / 2 + weights.sum()  # the most that all higher harmonics could add

        y_kw = np.linspace(-self.reach_kw, self.reach_kw, points + 1)
        absolute_kw = np.maximum(wave_kw - truncation_kw, np.abs(y_kw))  # both lie below E|y + L|
        return y_kw, (absolute_kw + y_kw) / 2  # z⁺ = (|z| + z) / 2

    def least_costs_kw(self, counts: Array, shares: Array, points: int) -> Array:
        """A lower bound on the least of E(y + L)⁺ − share · y over all y: (days, shares)."""
        y_kw, excess_kw = self.expected_excess_kw(counts, points)
        on_grid_kw = np.column_stack([(excess_kw - share * y_kw).min(axis=1) for share in shares])
        # The true minimum may lie between two points of the grid, and be lower by this much.
        margin_kw = (y_kw[1] - y_kw[0]) * shares * (1 - shares)
        return (on_grid_kw - margin_kw).clip(0)

    def luck_kw(self, counts: Array, y_kw: Array, deviation_kw: Array, harmonics: int = 96) -> Array:
        """A control variate for each kink: close to (y + L)⁺ less its expectation, with a mean of zero.

        `y_kw` and the result are (days, kinks). `deviation_kw` is the L that came on each day.
        """
        frequencies, weights, characteristic = self._fourier_series(counts, harmonics)
        surprise = np.exp(1j * np.outer(deviation_kw, frequencies)) - characteristic  # (days, harmonics)
        # |y + L| less its expectation: by the series near the kink, and as a straight line far from it.
        near_kw = (np.exp(1j * y_kw[..., None] * frequencies) * surprise[:, None]).real @ weights
        far_kw = np.sign(y_kw) * deviation_kw[:, None]
        absolute_kw = np.where(np.abs(y_kw) < self.reach_kw / 2, near_kw, far_kw)
        return (absolute_kw + deviation_kw[:, None]) / 2


def _join(arrays: list[Array], dtype: type = float) -> Array:
    """Concatenate any number of vectors, even none."""
    return np.concatenate([np.zeros(0, dtype), *arrays])

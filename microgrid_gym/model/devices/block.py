"""One step's LP, while the devices write it. These are plain arrays: no solver is involved.

An expression is a vector of coefficients, so `level + 0.25 * charge` is ordinary NumPy arithmetic and the
blocks read like the equations. A constant c is `c * lp.one`.
"""

from typing import NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array

_UNITS = np.eye(64)  # room for every column of a step
_UNITS.flags.writeable = False

# Costs that choose among equally good plans: far below any real difference, far above a solver's tolerance.
TIE_STORED_EUR_PER_KWH = 2e-6
TIE_POWER_EUR_PER_KW = 2e-5
TIE_UNMET_EUR_PER_KWH = 1e-3


class Known(NamedTuple):
    """The range of a step's noise. Given this, a block is exact for any prices, with binaries if need be."""

    lowest_net_load_kw: float
    highest_net_load_kw: float
    highest_draw_kwh: float


class Flows(NamedTuple):
    """A step's load and PV output, as a plan takes them. They limit what a battery or a car may give."""

    load_kw: float
    pv_kw: float


class Decision(NamedTuple):
    name: str
    column: int
    high: float  # every decision is at least zero


class Choice(NamedTuple):
    """Of two expressions that are never negative, only one may be above zero."""

    binary: Decision
    first: Array
    second: Array


class Block:
    """One step's LP. An expression is a vector of coefficients, and a constant c is `c * lp.one`.

    The incoming stocks are those just after the last decision, so the tank has yet to serve that step's draw.
    The noise is that draw, and a shift of this step's net load (load less PV).
    """

    def __init__(
        self, stocks: tuple[str, ...], most_taken_kw: float, most_given_kw: float, known: Known | None = None
    ) -> None:
        self.stock_names = stocks
        self.known = known
        self.most_taken_kw = most_taken_kw  # by all the devices together
        self.most_given_kw = most_given_kw
        self._width = 0
        self._stocks = {name: self._new_column() for name in stocks}
        self.draw_kwh = self._new_column()
        self.shift_kw = self._new_column()
        self.one = self._new_column()
        self.given_columns = list(range(self._width))
        self.controls: list[Decision] = []
        self.helpers: list[Decision] = []
        self.choices: list[Choice] = []
        self.rows: list[Array] = []  # each an expression, or (regimes, rows) of them
        self.next_stocks: dict[str, Array] = {}
        self.taken_kw: list[Array] = []  # for each action in turn
        self.given_kw: list[Array] = []
        self.use_kw = self.cost = self.tie_cost = self.stored_kwh = 0 * self.one

    def _new_column(self) -> Array:
        if self._width == len(_UNITS):
            raise ValueError(f"one step's LP has room for {len(_UNITS)} columns, and this house needs more")
        self._width += 1
        return _UNITS[self._width - 1]

    def stock(self, name: str) -> Array:
        """A stock as the step finds it."""
        if name not in self._stocks:
            raise ValueError(
                f"this LP has no stock {name!r}, but only {', '.join(self._stocks) or 'none'}: a "
                "district's bound and planners take each device alone, so none may use another's stock"
            )
        return self._stocks[name]

    def control(self, name: str, high_kw: float) -> Array:
        """A power that the controller chooses, from zero to `high_kw`."""
        self.controls.append(Decision(name, self._width, high_kw))
        return self._new_column()

    def helper(self, name: str) -> Array:
        """A decision of at least zero that only stands for a kink, such as an amount that is lacking."""
        self.helpers.append(Decision(name, self._width, np.inf))
        return self._new_column()

    def require(self, expression: Array) -> None:
        """The expression must be at least zero."""
        self.rows.append(expression)

    def either(self, name: str, first: Array, first_high: float, second: Array, second_high: float) -> None:
        """Let only one of two expressions, each from zero to its `high`, be above zero."""
        binary = Decision(name, self._width, 1.0)
        picks_first = self._new_column()
        self.require(max(first_high, 0) * picks_first - first)
        self.require(max(second_high, 0) * (self.one - picks_first) - second)
        self.choices.append(Choice(binary, first, second))

    def connect(self, taken_kw: Array, given_kw: Array | None = None) -> None:
        """The device's action: the power that it takes from the house, and any that it gives."""
        self.taken_kw.append(taken_kw)
        self.given_kw.append(0 * self.one if given_kw is None else given_kw)
        self.use_kw = self.use_kw + taken_kw - self.given_kw[-1]

    def leave(self, name: str, level: Array) -> None:
        """What the stock is after the decision. It is held within its range."""
        self.next_stocks[name] = level

    def pay(self, eur: Array) -> None:
        """Add to the step's cost."""
        self.cost = self.cost + eur

    def avoid(self, eur: Array) -> None:
        """A tiny cost that breaks ties. It is never part of a bound."""
        self.tie_cost = self.tie_cost + eur

    def keep(self, kwh: Array) -> None:
        """Stored energy, of which a controller prefers more (or less) where the cost is the same."""
        self.stored_kwh = self.stored_kwh + kwh

"""Frequency groups, and the mean opacity of each, from a table by wavelength.

Wavelengths are in µm and temperatures in K. For other units pass ``hc_over_k``, which is their product for one photon.
Between rows a table is a power law, or linear in ln λ where a value is not positive. Beyond its ends it is constant.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InvalidInputError

Array = NDArray[np.float64]

HC_OVER_K = 14387.768775039337
# The hν/kT at which a black body has most light for each unit of ln ν, and those that leave out 1% on each side.
_PEAK, _BRIGHT = 3.92, (0.63, 9.94)
# Gauss's rule on panels this wide in ln ν gives Planck's integrals to rounding.
_PANEL, _RULE = 0.25, np.polynomial.legendre.leggauss(8)
# The products of temperatures and nodes that are held at once.
_BATCH = 1 << 20


def _checked(name: str, values: ArrayLike, least: float = -np.inf) -> Array:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise InvalidInputError(f"`{name}` is not an array of numbers: {cause}") from None
    for row in np.flatnonzero(~(np.isfinite(array) & (array >= least)))[:1]:
        expected = "" if least < 0 else ", 0 or more" if least == 0 else " above 0"
        raise InvalidInputError(f"`{name}` row {row} is {array.flat[row]}; expected a finite number{expected}")
    return array


def _log_frequencies(wavelengths: ArrayLike, hc_over_k: float) -> Array:
    tiny = float(np.finfo(float).tiny)
    lengths = _checked("wavelengths", wavelengths, tiny)
    if lengths.ndim != 1:
        raise InvalidInputError(f"`wavelengths` has the shape {lengths.shape}; expected (rows,)")
    return np.asarray(np.log(_checked("hc_over_k", hc_over_k, tiny)) - np.log(lengths))


class _Table:
    """Values against ln(hν/k). A wavelength that is given twice is a jump, as at an edge of absorption."""

    def __init__(self, wavelengths: ArrayLike, values: ArrayLike, hc_over_k: float, least: float) -> None:
        places, column = _log_frequencies(wavelengths, hc_over_k), _checked("values", values, least)
        if column.shape != places.shape or not places.size:
            raise InvalidInputError(f"`wavelengths` has {places.size} rows, and `values` has the shape {column.shape}")
        order = slice(None, None, 1 if places[-1] >= places[0] else -1)
        for row in np.flatnonzero(np.diff(places) * order.step < 0)[:1]:
            raise InvalidInputError(f"`wavelengths` row {row + 1} is out of order; they must all rise or all fall")
        self.places, self.values = places[order], column[order]

    def at(self, places: Array) -> Array:
        after = np.searchsorted(self.places, places)
        low, high = np.maximum(after - 1, 0), np.minimum(after, len(self.places) - 1)
        share = (places - self.places[low]) / np.where(low < high, self.places[high] - self.places[low], np.inf)
        first, second = self.values[low], self.values[high]
        power = np.abs(first) ** (1 - share) * np.abs(second) ** share
        return np.where((first > 0) & (second > 0), power, first + share * (second - first))


def _groups(edges: Array) -> tuple[Array, Array]:
    return np.append(0.0, edges), np.append(edges, np.inf)


def groups_between(wavelengths: ArrayLike, *, hc_over_k: float = HC_OVER_K) -> tuple[Array, Array]:
    """The ``lower`` and ``upper`` of the groups that these wavelengths divide, for `Solver.set_groups`.

    There is one more group than there are distinct wavelengths, and the reddest is first.
    """
    return _groups(np.unique(np.exp(_log_frequencies(wavelengths, hc_over_k))))


def make_groups(
    wavelengths: ArrayLike,
    values: ArrayLike,
    count: int,
    *,
    coldest: float,
    hottest: float,
    hc_over_k: float = HC_OVER_K,
) -> tuple[Array, Array]:
    """The ``lower`` and ``upper`` of ``count`` groups for an opacity table, for `Solver.set_groups`.

    They resolve black bodies from ``coldest`` to ``hottest``, which is often a star. They are narrow where the opacity
    changes fast, for their edges are evenly spaced along the curve of ln opacity against ln ν. The reddest is first.
    """
    table = _Table(wavelengths, values, hc_over_k, 0)
    if not 0 < coldest <= hottest < np.inf:
        raise InvalidInputError(f"`coldest` is {coldest} and `hottest` is {hottest}; expected 0 < coldest <= hottest")
    if not isinstance(count, (int, np.integer)) or count < 1:
        raise InvalidInputError(f"`count` is {count!r}; expected a whole number, 1 or more")
    # On an even grid that is a few times finer than the groups, no jump or forest of lines can take them all.
    places = np.linspace(np.log(_BRIGHT[0] * coldest), np.log(_BRIGHT[1] * hottest), 4 * count + 1)
    opacities = table.at(places)
    rises = np.diff(np.log(np.maximum(opacities, np.finfo(float).tiny)))
    steps = np.hypot(np.diff(places), np.minimum(np.abs(rises), 4 * np.diff(places)))
    along = np.append(0.0, np.cumsum(steps))
    # Each open group takes half a step of the range.
    shares = (np.arange(count - 1) + 0.5) / max(count - 1, 1)
    return _groups(np.exp(np.interp(shares * along[-1], along, places)))


def _nodes(table: _Table, lower: float, upper: float, temperatures: Array) -> tuple[Array, Array]:
    """A rule in ln ν for one group. It is graded toward the lower edge, where a cold body has all its light."""
    start = np.log(lower if lower > 0 else 1e-6 * min(upper, temperatures.min()))
    end = np.log(upper if upper < np.inf else 1.01 * lower + 100 * temperatures.max())
    breaks = np.concatenate([np.arange(start, end, _PANEL), start + 0.5 ** np.arange(2, 44), table.places])
    breaks = np.unique(np.append(breaks, end).clip(start, end))
    half = np.diff(breaks)[:, np.newaxis] / 2
    return (breaks[:-1, np.newaxis] + half * (1 + _RULE[0])).ravel(), (half * _RULE[1]).ravel()


def _means(groups: Sequence[ArrayLike], table: _Table, temperature: ArrayLike | None, is_rosseland: bool) -> Array:
    lower, upper = np.atleast_1d(_checked("lower", groups[0], 0)), np.atleast_1d(np.asarray(groups[1], np.float64))
    if lower.ndim != 1 or lower.shape != upper.shape:
        raise InvalidInputError(f"the groups' `lower` and `upper` have the shapes {lower.shape} and {upper.shape}")
    given = None if temperature is None else _checked("temperature", temperature, 0)
    means = np.empty((1 if given is None else given.size, len(lower)))
    for group, (low, high) in enumerate(zip(lower, upper) if means.size else ()):
        if not low < high:
            raise InvalidInputError(f"group {group} has `lower` {low} and `upper` {high}; expected lower < upper")
        if given is not None:
            # Any colder body has the same mean.
            temperatures = np.maximum(given.ravel(), 1e-12 * (low or min(high, np.exp(table.places[0]))))
        elif 0 < low and high < np.inf:
            temperatures = np.array([np.sqrt(low) * np.sqrt(high) / _PEAK])
        elif 0 < low or high < np.inf:
            temperatures = np.array([low / _BRIGHT[1] if low else high / _BRIGHT[0]])
        else:
            raise InvalidInputError(f"group {group} covers all frequencies, so its mean needs a `temperature`")
        places, widths = _nodes(table, low, high, temperatures)
        values, rows = table.at(places), max(_BATCH // len(places), 1)
        for first in range(0, len(temperatures), rows):
            x = np.exp(places) / temperatures[first : first + rows, np.newaxis]
            # The logarithm of x⁴/(eˣ − 1), or for Rosseland's mean of x⁵ eˣ/(eˣ − 1)², less a constant.
            factor = np.log(x / -np.expm1(-x))
            logs = 3 * np.log(x) - (x - x[:, :1]) + (2 * factor if is_rosseland else factor)
            weights = widths * np.exp(logs - logs.max(axis=1, keepdims=True))
            weights /= weights.sum(axis=1, keepdims=True)
            if is_rosseland:
                with np.errstate(divide="ignore", over="ignore"):
                    paths = np.divide(weights, values, out=np.zeros_like(weights), where=weights > 0)
                    means[first : first + rows, group] = 1 / paths.sum(axis=1)
            else:
                means[first : first + rows, group] = weights @ values
    return means.reshape((*(() if given is None else given.shape), len(lower)))


def planck_mean(
    groups: Sequence[ArrayLike],
    wavelengths: ArrayLike,
    values: ArrayLike,
    temperature: ArrayLike | None = None,
    *,
    hc_over_k: float = HC_OVER_K,
) -> Array:
    """Each group's mean of a table, weighted by Planck's function. It suits ``absorption``.

    ``groups`` is (lower, upper), as `make_groups` or `Solver.groups` gives it. The result has the shape of
    ``temperature``, and one more axis for the groups. With no temperature, each group takes the body that peaks in
    it, or if it is open at one end, the body that has 1% of its light there.
    """
    return _means(groups, _Table(wavelengths, values, hc_over_k, -np.inf), temperature, False)


def rosseland_mean(
    groups: Sequence[ArrayLike],
    wavelengths: ArrayLike,
    values: ArrayLike,
    temperature: ArrayLike | None = None,
    *,
    hc_over_k: float = HC_OVER_K,
) -> Array:
    """As `planck_mean`, but the harmonic mean, weighted by the derivative with temperature. It suits ``extinction``."""
    return _means(groups, _Table(wavelengths, values, hc_over_k, 0), temperature, True)

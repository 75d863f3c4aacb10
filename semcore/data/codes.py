"""Values that look like codes for missing data, such as -999, or 9 on a five-point scale."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from semcore.errors import listing

_NINES = {99.0, 99.9, 99.99, *(10.0**k - 1 for k in range(3, 10)), 999.9, 999.99, 9999.9, 9999.99}
_OTHERS = {66.0, 77.0, 88.0, 97.0, 98.0, 666.0, 777.0, 888.0, 997.0, 998.0, 7777.0, 8888.0, 9997.0, 9998.0}
_HIGH = _NINES | _OTHERS | {8.0, 9.0}
_LOW = {-code for code in _HIGH} | {-7.0, -1.0}
TAIL = 16  # a verdict depends only on so many of a column's lowest and highest distinct values, and their counts


def extremes(rows: np.ndarray) -> np.ndarray:
    """Two rows: each column's lowest and highest value, or NaN if it has none."""
    return np.array([np.fmin.reduce(rows, initial=np.nan), np.fmax.reduce(rows, initial=np.nan)])


def suspect_codes(values: np.ndarray, names: Sequence[str], ends: np.ndarray | None = None) -> list[str]:
    """A warning for each column with an extreme value that looks like a missing code.

    `ends` is the values' `extremes`, if the caller has them.
    """
    notes = []
    for j, (low, high) in enumerate((extremes(values) if ends is None else ends).T.tolist()):
        if low in _LOW or high in _HIGH:
            column = values[:, j]
            notes += code_warning(names[j], *np.unique(column[~np.isnan(column)], return_counts=True))
    return notes


def suspect_categories(
    coded: np.ndarray, names: Sequence[str], categories: Mapping[str, Sequence[Hashable]]
) -> list[str]:
    """The same for ordinal items, which `coded` holds as the places of their categories."""
    notes = []
    for name, levels in categories.items():
        if all(isinstance(level, int | float) for level in levels):
            column = coded[:, names.index(name)]
            places, counts = np.unique(column[~np.isnan(column)].astype(int), return_counts=True)
            numbers = np.array(levels, float)[places]
            order = np.argsort(numbers)
            notes += code_warning(name, numbers[order], counts[order])
    return notes


def code_warning(name: str, distinct: np.ndarray, counts: np.ndarray) -> list[str]:
    """The warning, if any, for a column with these sorted distinct values."""
    tally = dict(zip(tails(distinct).tolist(), tails(counts).tolist()))
    values = list(tally)
    lows = next((k for k, value in enumerate(values) if value not in _LOW), 0)
    highs = next((k for k, value in enumerate(reversed(values)) if value not in _HIGH), 0)
    # As many codes as possible are set apart at each end, since one would hide the gap before another.
    for low, high in sorted(np.ndindex(lows + 1, highs + 1), key=sum, reverse=True)[:-1]:
        rest = values[low : len(values) - high]
        codes = values[:low] + values[len(values) - high :]
        if rest and all(_stands_apart(code, rest, tally) for code in codes):
            cases = sum(tally[code] for code in codes)
            shown = listing(f"{code:.10g}" for code in codes)
            return [
                f"{name} has {shown} in {cases:,} row{'s' * (cases > 1)}, and otherwise runs from {rest[0]:g} to "
                f"{rest[-1]:g}. That looks like a missing code. If it is, replace it by NaN, or read the file with "
                f"read_data(path, missing=[{', '.join(f'{code:.10g}' for code in codes)}])."
            ]
    return []


def tails(values: np.ndarray) -> np.ndarray:
    return values if len(values) <= 2 * TAIL else np.concatenate([values[:TAIL], values[-TAIL:]])


def _stands_apart(code: float, rest: list[float], tally: dict[float, int]) -> bool:
    low = rest[0]
    high = rest[-1]
    gap = max(low - code, code - high)
    spread = high - low
    if len(rest) < 2:
        return abs(code) >= 999 or code == -99
    rating = 0 <= low <= 2 and high <= 10 and rest == list(range(int(low), int(high) + 1))
    if code == -1:
        return rating and low == 1 and len(rest) > 3
    if code in (8, 9):
        # A rating scale ends abruptly. A count thins out, and then may skip a value or two by chance.
        evidence = (tally[high] + tally.get(8, 0) + tally.get(9, 0)) * (gap - 1 if 8 not in tally else 7 - high)
        if low == 0:
            return rating and evidence >= 40
        return rating and evidence >= (25 if gap == 2 else 15)
    if code < 0 <= low:
        return code <= -99 or tally[code] > 2 or gap > spread
    if tally[code] > 2:
        return gap > spread * (0.4 if abs(code) in _NINES else 1)
    if abs(code) in _NINES:
        return gap > spread * (1 if abs(code) > 100 else 2)
    return gap > spread * 4

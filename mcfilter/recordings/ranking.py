"""Ranking filters where there is no truth: by how well each predicted every sample from those before it."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from mcfilter.trace.types import Floats

_MOST_COSINES, _MOST_BLOCKS = 30, 2048


def reach_of_sum(terms: Floats) -> float:
    """Half the 95% interval of a sum of n dependent terms.

    Their long-run variance is the mean square of their k slowest cosine components, k = 0.4 n^(2/3), and the sum over
    its error is then Student's with k degrees (Lazarus, Lewis, Stock and Watson, 2018).
    """
    count = len(terms)
    if (cosines := min(_MOST_COSINES, int(0.4 * count ** (2 / 3)))) < 1:
        return math.nan
    edges = np.linspace(0, count, min(count, _MOST_BLOCKS) + 1).astype(np.int64)
    sums, middles = np.add.reduceat(terms - terms.mean(), edges[:-1]), (edges[:-1] + edges[1:]) / (2 * count)
    components = np.cos(np.pi * np.outer(np.arange(1, cosines + 1), middles)) @ sums
    return float(stdtrit(cosines, 0.975) * math.sqrt(2 * np.mean(components**2)))


def ranking(log_likelihoods: Mapping[str, Floats]) -> list[dict[str, str | float]]:
    """From each filter's log-likelihood at each row. The best comes first, and any that has none comes last."""
    totals = {spec: float(own.sum()) for spec, own in log_likelihoods.items()}
    order = sorted(totals, key=lambda spec: -totals[spec] if math.isfinite(totals[spec]) else math.inf)
    rows: list[dict[str, str | float]] = []
    for spec in order:
        difference = totals[spec] - totals[order[0]] if math.isfinite(totals[spec]) else math.nan
        reach = 0.0
        if spec != order[0] and math.isfinite(difference):
            own, first = log_likelihoods[spec], log_likelihoods[order[0]]
            reach = reach_of_sum((own - first)[(own != 0) | (first != 0)])
        interval = {"difference": difference, "low": difference - reach, "high": difference + reach}
        rows.append({"filter": spec, "log_likelihood": totals[spec], **interval})
    return rows

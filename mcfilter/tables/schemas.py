"""The tables and their columns. docs/tables.md gives their meanings."""

from collections.abc import Iterable

import pyarrow as pa

FORMAT_VERSION = 1
METADATA_KEY = b"mcfilter"

_TYPES = {
    pa.string(): "case filter state baseline metric verdict verdict_fdr reference",
    pa.int64(): "realization realizations pairs slips negative_variance operations states",
    pa.bool_(): "slipped",
}
COLUMNS = {
    "summary": "case filter state realizations diverged negative_variance mae mae_se rmse rmse_se max_error_median "
    "mean_variance coverage95 tail_share slips mae_no_slip rmse_no_slip",
    "realizations": "case filter state realization mae mse max_error mean_variance coverage95 "
    "diverged diverged_at slipped",
    "timeseries": "case filter state time realizations mae mae_se rmse bias mean_variance coverage95",
    "comparisons": "case filter state baseline metric pairs ratio ratio_low ratio_high win_rate verdict "
    "p_value q_value verdict_fdr ratio_no_slip ratio_no_slip_low ratio_no_slip_high",
    "paths": "case filter state realization time truth estimate variance",
    "excess": "case filter state reference pairs excess excess_low excess_high "
    "excess_no_slip excess_no_slip_low excess_no_slip_high",
    "consistency": "case filter time realizations states nees nees_low nees_high",
    "costs": "case filter operations seconds",
}
TABLES = tuple(COLUMNS)
_RESERVED = {column for columns in COLUMNS.values() for column in columns.split()}


def swept_column(parameter: str) -> str:
    """A parameter's own name, unless a table already has a column of that name."""
    return f"parameters.{parameter}" if parameter in _RESERVED else parameter


def schema(table: str, swept: Iterable[str] = ()) -> pa.Schema:
    types = {column: kind for kind, columns in _TYPES.items() for column in columns.split()}
    types["diverged"] = pa.bool_() if table == "realizations" else pa.int64()
    first, *rest = COLUMNS[table].split()
    return pa.schema((column, types.get(column, pa.float64())) for column in [first, *map(swept_column, swept), *rest])

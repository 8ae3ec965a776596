"""The tables and their columns. docs/tables.md gives their meanings."""

from collections.abc import Collection, Mapping

import pyarrow as pa

FORMAT_VERSION = 4
METADATA_KEY = b"mcfilter"

_TYPES = {
    pa.string(): "case filter state baseline metric verdict verdict_fdr reference group kind message name option",
    pa.int64(): "realization realizations pairs slips negative_variance operations states "
    "lost_truths collapsed rank order trial mode true_mode",
    pa.bool_(): "slipped truth_lost sees_future ranked rough floor_rough chosen",
}
VERSION_1_COLUMNS = {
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
_ADDED_IN_2 = {
    "summary": "lost_truths collapsed sees_future",
    "realizations": "truth_lost",
    "comparisons": "sees_future",
    "scores": "case filter group realizations rms_mean rms_mean_se rmse rmse_se spread sees_future",
    "ranking": "case filter state baseline rank verdict mse_ratio mse_ratio_low mse_ratio_high mae_ratio mae_ratio_low "
    "mae_ratio_high coverage95 realizations diverged excess excess_low excess_high sees_future",
    "bound": "case state time variance",
    "filters": "filter name ranked sees_future order",
    "warnings": "case filter kind message",
}
ADDED_IN_3 = {"comparisons": "rough", "ranking": "rough", "scores": "rmse_pooled"}
ADDED_IN_4 = {"ranking": "floor_ratio floor_ratio_low floor_ratio_high floor_rough"}
ADDED_IN_4 |= {"summary": "crps crps_se log_score log_score_se", "scores": "lost_tracks"}
_TABLES_OF_4 = {
    "optimum": "case filter state floor floor_se mse mse_se ratio ratio_low ratio_high realizations rough",
    "floor": "case state time realizations floor floor_se",
    "differences": "case filter state baseline time pairs difference difference_low difference_high",
    "tuning": "case filter trial option value score diverged chosen",
    "modes": "case filter realization mode time chance true_mode",
}
_FORMATS = (VERSION_1_COLUMNS, _ADDED_IN_2, ADDED_IN_3, ADDED_IN_4, _TABLES_OF_4)
COLUMNS = {name: " ".join(own[name] for own in _FORMATS if name in own) for tables in _FORMATS for name in tables}
TABLES = tuple(COLUMNS)
_UNSWEPT = ("filters", "warnings")
_RESERVED = {column for columns in VERSION_1_COLUMNS.values() for column in columns.split()}


def swept_column(parameter: str, table: str = "summary") -> str:
    """A parameter's own name, unless this table began with a column of that name, or any table in format 1."""
    is_taken = parameter in _RESERVED or parameter in (_ADDED_IN_2 | _TABLES_OF_4).get(table, "").split()
    return f"parameters.{parameter}" if is_taken else parameter


def own_column(column: str, table: str, swept: Collection[str]) -> str:
    """A later column gives way to a swept parameter of its name, which programs may already read."""
    return f"result.{column}" if column in swept and swept_column(column, table) == column else column


def as_stored(row: Mapping[str, object], table: str, swept: Collection[str]) -> dict[str, object]:
    return {own_column(name, table, swept): value for name, value in row.items() if name in COLUMNS[table].split()}


def schema(table: str, swept: Collection[str] = ()) -> pa.Schema:
    types = {column: kind for kind, columns in _TYPES.items() for column in columns.split()}
    types["diverged"] = pa.bool_() if table == "realizations" else pa.int64()
    first, *rest = ((own_column(name, table, swept), types.get(name, pa.float64())) for name in COLUMNS[table].split())
    points = [] if table in _UNSWEPT else [(swept_column(name, table), pa.float64()) for name in swept]
    return pa.schema([first, *points, *rest])

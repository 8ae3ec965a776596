"""A filter for which no step would do."""

from mcfilter.blocks.interface import Filter
from mcfilter.study.case import Case


def inflates_each_step(case: Case, filter_: Filter) -> bool:
    return bool(case.continuous and filter_.traits().members and filter_.traits().inflation != 1)

"""The one list of checks. Each applies to every entry point, unless its row says why it does not."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from mcfilter.checks import innovations, of_cases, of_results, of_rows, sensor_variances
from mcfilter.checks.evidence import Evidence, Filtering, Finding, Particles, Rows
from mcfilter.notices import Notice, notify
from mcfilter.study.case import Case

ENTRY_POINTS = ("run", "filter", "fit", "online")


class Check(NamedTuple):
    """A kind of warning, with what finds it in each kind of evidence.

    One with no such function is found in the course of other work, such as reading a file, and is raised there.
    `exempt` switches nothing off. It records the entry points that never meet such evidence, each with the reason.
    A test makes the check fire through all the others.
    """

    kind: str
    exempt: Mapping[str, str] = {}
    of_case: Callable[[Case], Iterator[Finding]] | None = None
    of_rows: Callable[[Rows], Iterator[Finding]] | None = None
    of_filtering: Callable[[Filtering], Iterator[Finding]] | None = None
    of_particles: Callable[[Particles], Iterator[Finding]] | None = None
    refuse: Callable[[Evidence], None] | None = None  # raises InputError, for what is too grave for a warning
    concerns_truth: bool = False  # so that it applies to `simulate` too


def _only(entry_point: str, reason: str) -> dict[str, str]:
    return {other: reason for other in ENTRY_POINTS if other != entry_point}


_NEEDS_A_TRUTH = _only("run", "it concerns simulated truths, or what is scored against them")
_OF_A_FIT = _only("fit", "it concerns the maximum of a likelihood")
_OF_ROWS = {"run": "a study has no recorded rows"}
_IN_THE_TABLES = {"run": "a study's tables count it against the truth, and its verdict reports it"}

CHECKS = (
    # Before anything runs.
    Check("case", {"run": "a run takes every case"}),
    Check("ignored-key"),
    Check("processor", of_case=of_cases.slow_processor),
    Check("event", of_case=of_cases.idle_events, of_rows=of_rows.events_outside, concerns_truth=True),
    Check("inflation", of_case=of_cases.inflation),
    Check("ringing", of_case=of_cases.ringing, concerns_truth=True),
    Check("conditioning", of_case=of_cases.vague_prior),
    Check("unlearnable", of_case=of_cases.unlearnable_states),
    Check("no-variance", of_case=of_cases.no_variance),
    Check("angle", of_case=of_cases.undeclared_angles, of_rows=of_rows.wrapped_columns),
    Check("slow-input", of_case=of_cases.slow_inputs, of_rows=of_rows.shared_input_errors),
    Check("reference-angle", {"run": "a study's inputs share the truth's zero"}, of_case=of_cases.reference_angle),
    Check(
        "input",
        _only("run", "only a simulation reads an input's file"),
        of_case=of_cases.short_input_files,
        concerns_truth=True,
    ),
    Check("passed-over", _only("online", "the others run the study's filters, or document their default")),
    # Of the data.
    Check("reading"),
    Check("clock", of_rows=of_rows.unstated_unit),
    Check("many-steps", _OF_ROWS, of_rows=of_rows.many_steps),
    Check("input-gaps", _OF_ROWS, of_rows=of_rows.input_gaps),
    Check("coarse-rows", _OF_ROWS),
    Check("forecast", _only("filter", "only a recording's forecast cannot be handed its inputs")),
    Check(
        "sensor-variance",
        refuse=sensor_variances.refuse_negative,
        of_filtering=sensor_variances.negative_at_estimates,
    ),
    # Of the results.
    Check("step", {"online": "it would compile another filter in mid-stream; filter a recording first"}),
    Check("collapse", of_particles=of_results.collapse),
    Check("lost-particles", of_particles=of_results.lost_particles),
    Check(
        "impossible-sample",
        _IN_THE_TABLES | {"fit": "a fit refuses such a start, and never climbs to such a point"},
        of_filtering=of_results.impossible_sample,
    ),
    Check(
        "diverged",
        _IN_THE_TABLES | {"fit": "a fit refuses such a start, and never climbs to such a point"},
        of_filtering=of_results.divergence,
    ),
    Check("negative-variance", _IN_THE_TABLES, of_filtering=of_results.negative_variance),
    Check("outliers", _IN_THE_TABLES, of_filtering=innovations.outliers),
    Check("misfit", _IN_THE_TABLES, of_filtering=innovations.misfit),
    *(
        Check(kind, _OF_A_FIT)
        for kind in ("convergence", "maxima", "boundary", "identifiability", "linearization", "monte-carlo")
    ),
    *(
        Check(kind, _NEEDS_A_TRUTH)
        for kind in (
            "substeps",
            "implicit",
            "lost-truth",
            "cannot-start",
            "reference",
            "no-floor",
            "range",
            "tuning",
            "sees-future",
            "foreign-estimates",
            "precision",
        )
    ),
)


def _findings(check: Check, evidence: Evidence) -> Iterator[Finding]:
    if isinstance(evidence, Case):
        return check.of_case(evidence) if check.of_case else iter(())
    if isinstance(evidence, Rows):
        return check.of_rows(evidence) if check.of_rows else iter(())
    if isinstance(evidence, Filtering):
        return check.of_filtering(evidence) if check.of_filtering else iter(())
    return check.of_particles(evidence) if check.of_particles else iter(())


def notices_from(evidence: Evidence, warned: set[tuple[str, str]] | None = None) -> list[Notice]:
    """What every check finds. Kinds and subjects that are in `warned` are passed over, and new ones join it."""
    case = (
        evidence
        if isinstance(evidence, Case)
        else (evidence.rows if isinstance(evidence, Filtering) else evidence).case
    )
    notices = []
    for check in CHECKS:
        if check.refuse:
            check.refuse(evidence)
        for finding in _findings(check, evidence):
            if warned is None or (check.kind, finding.subject) not in warned:
                notices.append(Notice(case.name, finding.spec, check.kind, finding.message))
            if warned is not None:
                warned.add((check.kind, finding.subject))
    return notices


def consult(evidence: Evidence, warned: set[tuple[str, str]] | None = None) -> None:
    """Warn of what every check finds. A check may also refuse, with InputError."""
    for notice in notices_from(evidence, warned):
        notify(notice.kind, notice.message, notice.case, notice.filter)


def consult_on_truth(case: Case) -> None:
    """For a simulation that runs no filter."""
    for check in (check for check in CHECKS if check.concerns_truth):
        for finding in _findings(check, case):
            notify(check.kind, finding.message, case.name)

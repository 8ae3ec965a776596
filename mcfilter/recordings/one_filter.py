"""Which filter a fit or a live filter uses, where the user names none."""

from dataclasses import replace

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.interface import Filter
from mcfilter.filters.specs import read_spec
from mcfilter.model.dependence import noise_states
from mcfilter.notices import notify
from mcfilter.study.plan import Outline
from mcfilter.study.priors import read_prior, variances_of


def has_noise_states(outlined: Outline) -> bool:
    """Whether some state shows only in the size of a noise, so that particles alone can learn it."""
    [settings], [model] = outlined.settings, outlined.models
    variances = variances_of(read_prior("initial", settings.initial, model, model.parameters))
    return bool(noise_states(model, (), dict(zip(model.states, variances > 0, strict=True))))


def usual_filter(outlined: Outline) -> str:
    """The cheapest whose likelihood allows for all that the study says."""
    if outlined.models[0].laws or has_noise_states(outlined):
        return "particle"
    return "imm" if outlined.settings[0].modes else "ekf"


def with_one_filter(outlined: Outline, spec: str | None) -> Outline:
    [settings] = outlined.settings
    return replace(outlined, settings=[settings.model_copy(update={"filters": [spec or usual_filter(outlined)]})])


def goes_step_by_step(filter_: Filter) -> bool:
    return filter_.is_ranked and not (isinstance(filter_, ArrayFilter) or filter_.traits().sees_future)


def live_filter(outlined: Outline) -> str:
    """The usual one, unless the study lists others; then the first of those that can take its place."""
    [settings], usual = outlined.settings, usual_filter(outlined)
    if "filters" not in settings.model_fields_set or usual in settings.filters:
        return usual
    for spec in map(read_spec, settings.filters):
        is_able = {"ekf": True, "imm": spec.filter.traits().follows_modes, "particle": spec.filter.is_optimal}[usual]
        if is_able and goes_step_by_step(spec.filter) and not spec.ranges:
            return spec.label
    notify(
        "passed-over",
        f"the study's filters ({', '.join(settings.filters)}) cannot go a step at a time, or do not allow for all that "
        f"it says, so this is {usual}. The argument `filter` chooses another",
    )
    return usual

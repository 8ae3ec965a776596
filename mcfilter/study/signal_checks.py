"""Refusing rates, inputs, modes, sensors' laws and tables that cannot work, by the key at fault."""

import numpy as np

from mcfilter.errors import InputError, unknown
from mcfilter.model.derived import in_each_mode
from mcfilter.model.description import Description, diffusion_fields, mentioned_names, sensor_kinds, used_parameters
from mcfilter.model.equations import Equations
from mcfilter.model.laws import COUNTS, SHAPE_KEYS
from mcfilter.model.symbols import Interp
from mcfilter.study.case import Case
from mcfilter.study.schema import FileKeys, Modes, Settings, texts_in
from mcfilter.trace.types import Vector


def _check_modes(modes: Modes, settings: Settings, model: Description, true_model: Description) -> None:
    count, parameters = len(modes.switching), {**true_model.parameters, **model.parameters}
    lists = {f"switching.{at}": row for at, row in enumerate(modes.switching)} | {
        "prior": modes.prior or modes.switching
    }
    for key, own in (lists | {f"parameters.{name}": own for name, own in modes.parameters.items()}).items():
        if len(own) != count:
            raise InputError(
                f"modes.{key} has {len(own)} entries, and needs one for each of the {count} rows of switching"
            )
    in_inputs = mentioned_names(*(each.value for each in (settings.inputs or {}).values())) & set(parameters)
    known = list(dict.fromkeys([*used_parameters(model), *used_parameters(true_model), *sorted(in_inputs)]))
    others = {"estimate": settings.estimate, "truth.parameters": settings.truth.parameters if settings.truth else {}}
    others |= {f"events.{at}.set": event.set for at, event in enumerate(settings.events)}
    for name, values in modes.parameters.items():
        if name not in known:
            raise unknown("parameter in modes.parameters", name, known)
        if any(np.array(own, object).shape != np.shape(parameters[name]) for own in values):
            raise InputError(
                f"modes.parameters.{name} needs values of that parameter's shape, {np.shape(parameters[name])}"
            )
        for key in (key for key, own in others.items() if name in own):  # type: ignore[operator]
            raise InputError(
                f"modes.parameters and {key} both set {name}; multiply it by another parameter for one of them"
            )


def _check_expressions(settings: Settings) -> None:
    """These are worked out before the run, so they cannot follow a parameter that changes within it."""
    entries = {f"inputs.{name}.noise": given.noise for name, given in (settings.inputs or {}).items()}
    keys: dict[str, object] = {**entries, "observations.missing": settings.observations.missing}
    keys |= {f"events.{at}.add": list(event.add.values()) for at, event in enumerate(settings.events)}
    changing = dict.fromkeys(settings.estimate, "the filters estimate")
    if modes := settings.modes:
        keys |= {"modes.switching": modes.switching, "modes.prior": modes.prior}
        keys |= {f"modes.parameters.{name}": values for name, values in modes.parameters.items()}
        changing |= dict.fromkeys(modes.parameters, "the modes set")
    for key, entry in keys.items():
        if changing and (used := mentioned_names(*texts_in(entry)) & set(changing)):
            name = min(used)
            raise InputError(f"{key} may use only parameters that keep one value, and {changing[name]} {name}")


def check_keys(settings: Settings, model: Description, true_model: Description) -> None:
    for key in ("interval", "missing"):
        if isinstance(own := getattr(settings.observations, key), list) and len(own) != len(model.sensors):
            raise InputError(
                f"observations.{key} has {len(own)} entries, and needs one number, or {len(model.sensors)}: one "
                "for each entry of observation"
            )
    if settings.observations.has_losses and settings.observations.kind == "continuous":
        raise InputError('observations.missing needs observations.kind = "sampled"')
    for name, given in (settings.inputs or {}).items():
        if given.file is not None and given.value is not None:
            raise InputError(f"give inputs.{name} either a value or a file")
        if not given.file and (keys := given.model_dump(include=set(FileKeys.model_fields), exclude_none=True)):
            raise InputError(f"inputs.{name}.{min(keys)} says how to read a file, and so needs a file")
        if given.stepwise and not given.hold:
            raise InputError(f"inputs.{name} is stepwise, so the filters must keep it level too; give it hold = true")
    _check_expressions(settings)
    if settings.modes:
        _check_modes(settings.modes, settings, model, true_model)


def check_laws(case: Case) -> None:
    if case.continuous and (case.model.laws or case.true_model.laws):
        raise InputError('model.sensor needs observations.kind = "sampled": continuous noise is Gaussian')
    if case.model.laws and case.model.input_loadings:
        raise InputError("with model.sensor, no sensor may read an input that has noise; make that input a state")
    if any(sensor_kinds(case.model)[at] in COUNTS for at in case.model.observed_angles):
        raise InputError("observed_angles names a sensor that is a count")
    has_counts, truth_has_counts = (set(sensor_kinds(own)) & set(COUNTS) for own in (case.model, case.true_model))
    if case.truth.model and has_counts and not truth_has_counts:
        raise InputError("model.sensor has counts, so truth.model needs a sensor key with counts too")


def check_law_numbers(equations: Equations, state: Vector, time: float) -> None:
    model = equations.model
    for at, (kind, shape, _) in enumerate(zip(*model.laws, strict=True) if model.laws else ()):
        means, shapes = (equations.numbers((block,), state, time) for block in (model.sensors[at], shape))
        if not (shapes > 0).all() or (kind == "binomial" and (shapes % 1).any()):
            wanted = "a whole number above 0" if kind == "binomial" else "above 0"
            raise InputError(f"sensor[{at}].{SHAPE_KEYS[kind]} must be {wanted}, and comes to {shapes.min():g}")
        if kind in COUNTS and ((means < 0).any() or (kind == "binomial" and (means > shapes).any())):
            raise InputError(
                f"observation[{at}] is the mean of a count, and comes to "
                f"{means.min() if means.min() < 0 else means.max():g} "
                f"at the prior mean: it must be 0 or more{', and at most the trials' * (kind == 'binomial')}"
            )


def check_tables(equations: Equations) -> None:
    model = equations.model
    fields = (model.motion, model.sensors, model.signals, model.slips, *model.sensor_noise, *diffusion_fields(model))
    for name in {each.args[2].name for field in fields for block in field for each in block.expression.atoms(Interp)}:
        for key, own in ((f"parameters.{name}", name), (f"modes.parameters.{name}", in_each_mode(name))):
            points = np.atleast_2d(equations.parameters.get(own, [0, 1]))
            for row, at in np.argwhere(np.diff(points) <= 0):
                raise InputError(
                    f"{key} holds the points of interp, which must rise, but {points[row, at + 1]:g} follows "
                    f"{points[row, at]:g}"
                )

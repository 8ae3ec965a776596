"""Drawing filters that can take a model, with a value for every option, and the plain filter that each must equal."""

from typing import NamedTuple

from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.models import DrawnModel
from mcfilter.verifying.generated.plain.base import PlainFilter
from mcfilter.verifying.generated.plain.carleman import Carleman, CarlemanGaussian
from mcfilter.verifying.generated.plain.ensembles import Ensemble
from mcfilter.verifying.generated.plain.imm import Imm
from mcfilter.verifying.generated.plain.kalman import Extended, SigmaPoints
from mcfilter.verifying.generated.plain.mixture import Mixture
from mcfilter.verifying.generated.plain.particles import Particles
from mcfilter.verifying.generated.plain.problem import Problem

PLAIN: dict[str, type[PlainFilter]] = {
    **dict.fromkeys(["ekf", "forecast"], Extended),
    **dict.fromkeys(["ukf", "ckf", "ghkf"], SigmaPoints),
    **dict.fromkeys(["enkf", "etkf", "letkf"], Ensemble),
    **dict.fromkeys(["particle", "gaussian-particle"], Particles),
    "carleman": Carleman,
    "carleman-gaussian": CarlemanGaussian,
    "mixture": Mixture,
    "imm": Imm,
}
EXCUSED_FILTERS = {
    "carleman-printed": "it takes the swing model alone, on which a test holds it against the paper's equations",
    "lifted-sde": "it is no filter; a test holds it against the paper's equations",
}


class Spec(NamedTuple):
    name: str
    options: dict[str, str | float]

    @property
    def text(self) -> str:
        listed = ",".join(f"{key}={str(value).lower()}" for key, value in self.options.items())
        return f"{self.name}:{listed}" if listed else self.name


def _options(form: Choices, name: str, problem: Problem, model: DrawnModel) -> dict[str, str | float]:
    def some(**options: str | float) -> dict[str, str | float]:
        return {key: value for key, value in options.items() if form.chance(0.35)}

    size, gaussian = len(problem.states), some(smooth=True, robust=True)
    iterated = gaussian | some(iterations=form.whole(2, 3))
    members: dict[str, str | float] = {"members": form.pick(3, 6, 11, 24), **some(inflation=form.real(1.02, 1.2))}
    order = form.whole(1, 3 if size < 3 else 2)
    match name:
        case "ekf" | "forecast":
            return iterated | some(inflation=form.real(1.2, 3))
        case "ukf":
            return iterated | some(alpha=form.real(0.6, 1.4), beta=form.real(0.5, 2), kappa=form.real(0.2, 2))
        case "ckf":
            return iterated
        case "ghkf":
            return iterated | {"points": form.whole(2, 4)}
        case "carleman":
            has_rest = not (problem.estimated or problem.inputs or problem.events)
            return {"order": order, "about": form.pick("origin", "estimate", *["equilibrium"] * has_rest)}
        case "carleman-gaussian":
            exact = form.chance(0.4)
            return gaussian | {"order": 2 if exact else order, "about": form.pick("origin", "estimate"), "exact": exact}
        case "mixture":
            reshapes = model.is_linear or problem.scheme == "transition"
            options = {"components": form.whole(3, 5) if reshapes else form.whole(1, 2), **some(robust=True)}
            if _is_expandable(problem, model) and size < 3 and form.chance(0.4):
                return options | {"of": "carleman-gaussian", "order": 2, "exact": form.chance(0.5)}
            return options | {"of": "ukf"}
        case "imm":
            return some(of=form.pick("ukf", "ckf"))
        case "enkf":
            return members
        case "etkf":
            return members | some(rotate=True)
        case "letkf":
            return members | some(rotate=True) | {"radius": form.real(0.6, 2)}
        case "particle":
            return {"particles": form.pick(19, 40), **(some(jitter=form.real(0.1, 0.5)) if size < 3 else {})}
    return {"particles": form.pick(5, 9)}


def _is_expandable(problem: Problem, model: DrawnModel) -> bool:
    """The plain filters' complex steps and Cauchy integrals cannot nest, so a noisy input is ruled out."""
    return model.is_closed and len(problem.states) <= 3 and not problem.has_noisy_inputs


def drawn_specs(form: Choices, problem: Problem, model: DrawnModel) -> list[Spec]:
    is_small, is_sampled = len(problem.states) <= 4, bool(problem.steps_per_sample)
    is_expandable = _is_expandable(problem, model)
    names = ["ekf", "ekf", "ukf", "ukf", "ckf", "forecast", "enkf", "particle"]
    names += ["ghkf", "mixture", "gaussian-particle"] * is_small + ["etkf"] * is_sampled
    names += ["letkf"] * 4 * (is_sampled and model.is_ring) + ["carleman-gaussian"] * 2 * is_expandable
    names += ["carleman"] * 4 * (is_expandable and problem.scheme != "transition")
    names += ["imm", "particle"] * 4 * bool(problem.modes or problem.last_law) + ["imm"]
    first = form.pick(*names)
    return [
        Spec(name, _options(form, name, problem, model))
        for name in (first, form.pick(*(n for n in names if n != first)))
    ]

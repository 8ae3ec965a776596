"""Drawing a model: in a short form with definitions, indices and sums, and written out."""

from dataclasses import dataclass
from functools import reduce
from operator import add

from mcfilter.study.source import Keys
from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.plain.problem import Equations
from mcfilter.verifying.generated.plain.terms import POINTS, Term, call, name, number

_WAVES, _OTHERS = ("sin", "cos"), ("tanh", "atan", "bump", "norm", "log", "abs", "clip")
_PIECES = ("where", "sinc", "saw", "interp")
A, B, Q, R, U = map(name, "abqru")


@dataclass(frozen=True)
class DrawnModel:
    equations: Equations
    inputs: list[str]
    parameters: dict[str, float]
    points: Keys  # of any table
    short_table: Keys
    short_parameters: Keys
    long_table: Keys
    is_ring: bool
    is_linear: bool  # with noises that do not depend on the state
    is_closed: bool  # polynomials, sines and cosines alone


def _texts(terms: list[Term]) -> list[str]:
    return [term.text for term in terms]


def _written_out(equations: Equations, inputs: list[str], is_discrete: bool, has_matrix: bool) -> Keys:
    noise = [_texts(row) for row in equations.sensor_noise]
    table: Keys = {
        "states": equations.states,
        "transition" if is_discrete else "drift": _texts(equations.motion),
        "observation": _texts(equations.sensors),
        "observation_noise": noise if has_matrix else [row[at] for at, row in enumerate(noise)],
        "angles": [equations.states[at] for at in equations.angles],
        "observed_angles": equations.observed_angles,
        "slip_angles": _texts(equations.slips),
        "units": {equations.states[0]: "rad"},
    }
    if equations.noise is not None:
        table["noise"] = _texts(equations.noise)
    elif equations.columns:
        table["diffusion"] = [_texts(list(row)) for row in zip(*equations.columns, strict=True)]
    return table | ({"inputs": inputs} if inputs else {})


def _sensor_noise(variances: list[Term], covariance: Term) -> list[list[Term]]:
    return [
        [own if row == column else covariance for column in range(len(variances))] for row, own in enumerate(variances)
    ]


def _named(
    form: Choices, functions: tuple[str, ...], inputs: list[str], is_discrete: bool, is_sampled: bool
) -> Equations:
    states = ["x", "v", "z"][: form.whole(1, 3)]
    has_angle = bool(functions) and form.chance(0.25)
    # An angle enters through its sine alone, so that whole turns change nothing.
    read = [call("sin", name(state)) if has_angle and state == "x" else name(state) for state in states]

    def bent() -> Term:
        term = form.pick(*read)
        if functions and form.chance(0.2):
            return term * form.pick(*read) * 0.5
        return call(form.pick(*functions), term) if functions else term

    motion = [own * (A if is_discrete else A * -2.0) + B * bent() * 0.6 for own in read]
    motion[-1] += call("cos", name("t")) * form.pick(0.0, 0.3)
    if inputs:
        motion[0] += U * (form.pick(number(0.4), call("cos", read[-1])) if functions else 0.4)
    sensors = [form.pick(*read) + bent() * 0.5 for _ in range(form.whole(1, 3))]
    if inputs and form.chance(0.5):
        sensors[-1] += U * (form.pick(number(0.5), read[0]) if functions else 0.5)
    if has_angle:
        turned = name("x") + motion[0] * 0.2
        motion[0] = form.pick(turned, call("wrap", turned)) if is_discrete else motion[0]
        sensors[0] = form.pick(name("x"), call("wrap", name("x")))

    def loading() -> Term:
        return Q * (call("sin", form.pick(*read)) * 0.4 + 1.0) if functions and form.chance(0.3) else Q

    kind = form.pick("diagonal", "diagonal", "columns", "columns", "none")
    columns = [[loading() * form.real(-1, 1) for _ in states] for _ in range(form.whole(1, 2) * (kind == "columns"))]
    variances = [R * form.real(1, 2) for _ in sensors]
    if functions and is_sampled and form.chance(0.25):
        variances[-1] *= read[-1] * read[-1] * 0.5 + 1.0
    return Equations(
        states=states,
        motion=motion,
        noise=[loading() for _ in states] if kind == "diagonal" else None,
        columns=columns,
        sensors=sensors,
        sensor_noise=_sensor_noise(variances, R * form.pick(0.0, 0.0, 0.3)),
        angles=[0] * has_angle,
        observed_angles=[0] * has_angle,
        slips=[name("x") * 6.0] * form.chance(0.3),
    )


def _ring(form: Choices, functions: tuple[str, ...], inputs: list[str], is_discrete: bool) -> tuple[Equations, Keys]:
    """The equations written out, and the keys of the short form that differ."""
    size = form.pick(3, 4, 6, 6, 16)
    states = [f"x{at}" for at in range(size)]
    x, w = list(map(name, states)), [name(f"w{at}") for at in range(size)]
    function, has_sum, has_noise = form.pick(*functions or ("",)), form.chance(0.5) and size < 16, form.chance(0.8)

    def bent(term: Term) -> Term:
        return call(function, term) if function else term

    def row(own: Term, ahead: Term, behind: Term, coupling: Term) -> Term:
        rate = own * (A if is_discrete else A * -2.0) + B * bent(ahead - behind) * 0.3 + coupling
        return rate + U * 0.4 if inputs else rate

    mean = reduce(add, x) / float(size)
    coupling = reduce(add, (weight * (own - mean) for weight, own in zip(w, x, strict=True)))
    motion = [row(x[at], x[(at + 1) % size], x[at - 2], coupling if has_sum else w[at]) for at in range(size)]
    sensors = [own + bent(own) * 0.5 for own in x[::2]]
    noise = _sensor_noise([R] * len(sensors), number(0.0))
    equations = Equations(states, motion, [Q] * size if has_noise else None, [], sensors, noise, [], [])
    short = row(*map(name, ("x[i]", "x[i+1]", "x[i-2]", "sum(j, w[j]*(x[j] - m))" if has_sum else "w[i]")))
    table: Keys = {
        "states": [f"x[{size}]"],
        "definitions": {
            "m": form.pick(f"sum(j, x[j])/{size}", f"(sum(j, 0, i, x[j]) + sum(j, i, {size}, x[j // 1]))/{size}"),
            "seen": (name("x[i]") + bent(name("x[i]")) * 0.5).text,
        },
        "transition" if is_discrete else "drift": [short.text],
        "observation": [{"each": "seen[2*i]", "count": len(sensors)}],
        "observation_noise": ["r"],
    }
    return equations, table | ({"noise": ["q"]} if has_noise else {})


def drawn_model(form: Choices, numbers: Choices, *, is_discrete: bool, is_sampled: bool) -> DrawnModel:
    functions = form.pick((), _WAVES, _WAVES, _WAVES + _OTHERS)
    functions = functions + _PIECES * (len(functions) > len(_WAVES))
    inputs, is_ring = ["u"] * form.chance(0.3), form.chance(0.3)
    parameters = {"a": numbers.real(0.4, 0.7), "b": numbers.real(0.2, 0.5), "q": numbers.real(0.15, 0.3)}
    parameters["r"] = numbers.real(0.05, 0.15) * (1 if is_sampled else 0.05)
    parameters |= {"U": numbers.real(-0.5, 0.5)} if inputs else {}
    if is_ring:
        equations, short = _ring(form, functions, inputs, is_discrete)
    else:
        equations, short = _named(form, functions, inputs, is_discrete, is_sampled), {}
    if equations.noise is None and not equations.columns:
        del parameters["q"]
    is_correlated = any(term.value({"r": 1.0}) for term in equations.sensor_noise[0][1:])
    long = _written_out(equations, inputs, is_discrete, is_correlated or form.chance(0.2))
    points = {key: own.tolist() for key, own in POINTS.items() if key in str(long)}
    weights = [numbers.real(-0.1, 0.1) for _ in equations.states] * is_ring
    return DrawnModel(
        equations=equations,
        inputs=inputs,
        parameters=parameters | {f"w{at}": weight for at, weight in enumerate(weights)},
        short_table=long | short,
        points=points,
        short_parameters={**parameters, **points, **({"w": weights} if is_ring else {})},
        long_table=long,
        is_ring=is_ring,
        is_linear=not functions,
        is_closed=functions in ((), _WAVES) and not equations.angles,
    )

"""A model's equations as MathML, in the order in which the user wrote them. Text is parsed here, and never run."""

import ast
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from markupsafe import Markup

_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "\u2212", ast.USub: "\u2212", ast.UAdd: "+"}
_SIGNS |= {ast.FloorDiv: "//", ast.Mod: "%", ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"


def _tag(name: str, *parts: str) -> Markup:
    return Markup(f"<{name}>") + Markup().join(parts) + Markup(f"</{name}>")


def _bracketed(*parts: Markup) -> Markup:
    return _tag("mrow", _tag("mo", "("), _tag("mo", ",").join(parts), _tag("mo", ")"))


def _name(text: str) -> Markup:
    split = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))", text)
    stem = split[1] if split else text
    if stem in _GREEK.split():
        stem = unicodedata.lookup(f"GREEK SMALL LETTER {stem.replace('lambda', 'lamda')}")
    return _tag("msub", _tag("mi", stem), _tag("mtext", split[2] or split[3])) if split else _tag("mi", stem)


def _binding(node: ast.expr) -> int:
    if isinstance(node, ast.BinOp):
        return _POWER if isinstance(node.op, ast.Pow) else _SUM if isinstance(node.op, ast.Add | ast.Sub) else _PRODUCT
    return _SUM if isinstance(node, ast.UnaryOp) else _ATOM


def _set(node: ast.expr, least: int = _SUM) -> Markup:
    if _binding(node) < least:
        return _bracketed(_set(node))
    match node:
        case ast.Name(name):
            return _name(name[1:])
        case ast.Constant(value):
            return _tag("mn", repr(value))
        case ast.UnaryOp(sign, operand):
            return _tag("mrow", _tag("mo", _SIGNS[type(sign)]), _set(operand, _PRODUCT))
        case ast.BinOp(top, ast.Div(), bottom):
            return _tag("mfrac", _set(top), _set(bottom))
        case ast.BinOp(base, ast.Pow(), exponent):
            return _tag("msup", _set(base, _ATOM), _set(exponent))
        case ast.BinOp(left, ast.Mult(), right):
            is_number = ast.unparse(right)[0].isdigit() and _binding(right) > _SUM
            gap = _tag("mo", "·") if is_number else Markup('<mspace width="0.2em"></mspace>')
            first = _set(left, _SUM if isinstance(left, ast.UnaryOp) else _PRODUCT)
            return _tag("mrow", first, gap, _set(right, _PRODUCT))
        case ast.BinOp(left, ast.FloorDiv() | ast.Mod() as sign, right):
            return _tag("mrow", _set(left, _PRODUCT), _tag("mo", _SIGNS[type(sign)]), _set(right, _POWER))
        case ast.BinOp(left, sign, right):
            return _tag("mrow", _set(left), _tag("mo", _SIGNS[type(sign)]), _set(right, _PRODUCT))
        case ast.Subscript(array, index):
            indices = index.elts if isinstance(index, ast.Tuple) else [index]
            return _tag("msub", _set(array), _tag("mrow", _tag("mo", ",").join(map(_set, indices))))
        case ast.Call(ast.Name("_sqrt"), [argument]):
            return _tag("msqrt", _set(argument))
        case ast.Call(ast.Name("_sum"), [index, body]):
            return _tag("mrow", _tag("msub", _tag("mo", "∑"), _set(index)), _bracketed(_set(body)))
        case ast.Compare(left, [relation], [right]):
            return _tag("mrow", _set(left), _tag("mo", _SIGNS[type(relation)]), _set(right))
        case ast.Call(ast.Name(function), arguments):
            return _tag("mrow", _tag("mi", function[1:]), _bracketed(*map(_set, arguments)))
    raise SyntaxError


def _expression(text: object, least: int = _SUM) -> Markup:
    # The underscore keeps a name such as lambda from being a keyword.
    source = re.sub(r"(?<![\w.])(?=[^\W\d])", "_", " ".join(str(text).split())).replace("^", "**")
    with suppress(SyntaxError, KeyError, RecursionError, ValueError):
        return _set(ast.parse(source, mode="eval").body, least)
    return _tag("mtext", str(text))


def _line(left: Markup, relation: str, *right: Markup) -> Markup:
    return Markup('<math display="block">') + _tag("mrow", left, _tag("mo", relation), *right) + Markup("</math>")


def _noise_terms(model: dict[str, Any], at: int, symbol: str, is_indexed: bool) -> Iterator[Markup]:
    own = [(model["noise"][at], f"{at + 1}{',i' * is_indexed}")] if model.get("noise") else []
    columns = model["diffusion"][at] if model["diffusion"] else []
    for loading, index in [*own, *((entry, str(number)) for number, entry in enumerate(columns, 1))]:
        if not re.fullmatch(r"\s*0*\.?0*\s*", str(loading)):
            noise = _tag("msub", _tag("mi", symbol), _tag("mtext", index))
            yield _tag("mo", "+") + _expression(loading, _PRODUCT) + _tag("mtext", "\u2009") + noise


def equations(model: dict[str, Any]) -> Iterator[Markup]:
    for at, state in enumerate(model["states"]):
        name = _expression(re.sub(r"\[.*", "[i]", state))
        if model.get("transition"):
            yield _line(name, "←", _expression(model["transition"][at]), *_noise_terms(model, at, "w", "[" in state))
        else:
            drift = _expression(model["drift"][at], _PRODUCT) + _tag("mtext", "\u2009d") + _tag("mi", "t")
            yield _line(_tag("mtext", "d") + name, "=", drift, *_noise_terms(model, at, "dW", "[" in state))
    for at, sensor in enumerate(model["observation"]):
        law = dict(model["sensor"][at]) if model.get("sensor") else {}
        kind, noise = law.pop("kind", "gaussian"), (model.get("observation_noise") or [0] * (at + 1))[at]
        own = [_tag("mtext", f",\u2003{key}\u00a0") + _expression(text) for key, text in law.items()]
        index = _tag("mtext", f"{at + 1}{',i' * isinstance(sensor, dict)}")
        reading, error = (_tag("msub", _tag("mi", letter), index) for letter in "yv")
        spread = _bracketed(*map(_expression, noise)) if isinstance(noise, list) else _expression(noise)
        value = _expression(sensor["each"] if isinstance(sensor, dict) else sensor)
        if kind in ("gaussian", "student", "laplace"):
            words = "with variance" if kind == "gaussian" else f"{kind.title()}, with squared scale"
            yield _line(
                reading, "=", value, _tag("mo", "+"), error, _tag("mtext", f",\u2003{words}\u00a0"), spread, *own
            )
        else:
            yield _line(reading, "~", _tag("mtext", f"{kind} count with mean\u00a0"), value, *own)
    for name, text in model["definitions"].items():
        yield _line(_name(name), "=", _expression(text))

import contextlib
import math

import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

from mcfilter import InputError
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.parser import FUNCTIONS, parse

VALUES = {"x": 0.7, "E": 1.3, "I": 0.4, "S": 2.0, "N": 1.1, "beta": 0.6, "gamma": 0.9, "lambda": 1.7}
NAMES = {name: sympy.Symbol(name) for name in VALUES}


def value(text):
    return float(Evaluator({NAMES[name]: number for name, number in VALUES.items()})(parse(text, NAMES)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.49),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1/3", 1 / 3),
        ("E*I + lambda", 2.22),
        ("atan2(1, -1)", 0.75 * math.pi),
        ("sqrt((-x)^2)", 0.7),
        (".5e1 + pi", 5 + math.pi),
    ],
)
def test_precedence_and_ordinary_names(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "expected an operator"),
        ("[x]", "expected a number"),
        ("x if x else 1", "expected an operator"),
        ("2x", "expected an operator"),
        ("gama", "Did you mean 'gamma'"),
        ("sin(x, x)", "takes 1 argument"),
        ("", "found the end"),
        ("9**9**9", "exponent"),
        ("(x^60)^60", "exponent"),
        ("1e999", "finite"),
        ("log(-1)", "finite"),
        ("x/0", "divides by zero"),
        ("(" * 40 + "x" + ")" * 40, "nests"),
        ("x+" * 2000 + "x", "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_expression_and_the_cause(text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        parse(text, NAMES)
    assert text[:20] in str(refusal.value)


def _extended(parts):
    operators = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__}

    def joined(left, sign, right):
        return f"({left[0]} {sign} {right[0]})", operators[sign](left[1], right[1])

    def called(name, part):
        return f"{name}({part[0]})", getattr(math, name)(part[1])

    return st.one_of(
        st.builds(joined, parts, st.sampled_from(list(operators)), parts),
        st.builds(called, st.sampled_from(["sin", "cos", "tanh", "atan"]), parts),
        st.builds(lambda part: (f"1/(1 + ({part[0]})^2)", 1 / (1 + part[1] ** 2)), parts),
    )


_LEAVES = st.sampled_from(list(VALUES.items())) | st.floats(0, 3).map(lambda number: (repr(number), number))


@given(st.recursive(_LEAVES, _extended, max_leaves=10))
def test_random_expressions_equal_pythons_arithmetic(expression):
    text, expected = expression
    assume(text.count("^") < 5)
    assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(st.lists(st.sampled_from([*"()+-*/^,. 09'_", "**", "1e308", "x", "pi", *FUNCTIONS])).map("".join) | st.text())
def test_any_text_is_an_expression_or_a_clear_refusal(text):
    with contextlib.suppress(InputError):
        assert parse(text, NAMES).free_symbols <= set(NAMES.values())

"""Everything in the table of traced NumPy gives NumPy's values, types and views, and the rest is refused clearly."""

import re

import numpy as np
import pytest
from numpy.testing.overrides import get_overridable_numpy_array_functions

from mcfilter.compiler.direct import Vectorized
from mcfilter.errors import InputError, Untraceable
from mcfilter.trace import dispatch, signatures, table
from mcfilter.trace.graph import Traced
from tests.helpers import ROOT
from tests.trace import differential, examples

ALL_LINES = [line for lines in examples.GROUPS.values() for line in lines]


def valid_ufunc_lines():
    """Those of every ufunc with every kind of operand that NumPy itself takes."""
    for line in examples.UFUNCS:
        try:
            differential.expected(line)
        except (TypeError, ValueError):
            continue
        yield line


@pytest.mark.parametrize("group", examples.GROUPS)
def test_functions_give_numpys_results(group):
    assert differential.compare(list(filter(differential.is_in_this_numpy, examples.GROUPS[group]))) == ({}, {})


def test_ufuncs_give_numpys_results():
    faults, refusals = differential.compare(list(valid_ufunc_lines()))
    assert faults == {}
    # NumPy answers in float16 for the sine of a boolean, and the like.
    unexpected = [line for line, message in refusals.items() if "float16" not in message]
    assert unexpected == ["np.reciprocal(k)", "np.reciprocal(m)"]


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.2.0", reason="the table holds newer functions")
def test_the_examples_use_every_function_and_keyword_of_the_table(monkeypatch):
    used = set()

    def on_function(function, args, options):
        used.update((function, keyword) for keyword in (None, *signatures.bound(function, args, options)[1]))
        return dispatch.on_function(function, args, options)

    def on_ufunc(ufunc, method, inputs, options):
        used.update((method, keyword) for keyword in (None, *options))
        used.add((ufunc.__name__, None))
        return dispatch.on_ufunc(ufunc, method, inputs, options)

    def trace_all(_, *arrays):
        for line in ALL_LINES:
            differential.evaluated(line, dict(zip(examples.INPUTS, arrays, strict=True)))
        return [0.0]

    monkeypatch.setattr(Traced, "on_function", on_function)
    monkeypatch.setattr(Traced, "on_ufunc", on_ufunc)
    Vectorized(trace_all, *(values.shape[1:] for values in examples.INPUTS.values()))
    due = {(name, None) for name in table.MATRIX_UFUNCS}
    due |= {(method, keyword) for method, keywords in table.UFUNC_METHODS.items() for keyword in (None, *keywords)}
    for function, entry in table.FUNCTIONS.items():
        parameters = signatures.signature_of(function).parameters
        is_required = {name for name, each in parameters.items() if each.default is each.empty}
        due |= {(function, keyword) for keyword in {None, *entry.keywords} - is_required - {"newshape"}}
    assert due - used == set()
    text = " ".join(ALL_LINES)
    methods = (*table.FUNCTION_METHODS, *table.ARRAY_ATTRIBUTES)
    assert [name for name in methods if not re.search(rf"(?<!np)\.{name}\b", text)] == []


def test_every_other_function_and_method_of_numpy_is_refused():
    def refuse_all(_, x):
        for function in get_overridable_numpy_array_functions() - table.FUNCTIONS.keys():
            with pytest.raises(Untraceable, match=f"`{function.__name__}` is not traced"):
                x.__array_function__(function, (), (x,), {})
        for name in set(dir(np.ndarray)) - {*table.FUNCTION_METHODS, *table.ARRAY_ATTRIBUTES}:
            if not name.startswith("_"):
                with pytest.raises(Untraceable, match=f"`{name}` is not traced"):
                    getattr(x, name)
        return [x]

    Vectorized(refuse_all, (3,))


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("np.interp(x, [0, 1], [0, 1], period=2)", "`period=` .* it takes left, right"),
        ("np.add(x, 1, order='F')", "`order=`"),
        ("np.sum(x, axes=0)", "axes"),
        ("np.add.reduceat(x, [0, 2])", "`add.reduceat` is not traced"),
        ("x.astype(np.float32)", "only float64"),
        ("x & 1", "does not take float64"),
        ("m - m", "does not take bool"),
        ("k += 0.5; k", "cannot be cast"),
        ("x[0] = 1j; x", "real and the imaginary"),
        ("np.sqrt(x * 1j)", "real and the imaginary"),
        ("x[m] = w; x", "np.where"),
        ("x[m] += 1; x", "np.where"),
        ("np.roll(x, i)", "plain numbers"),
        ("(2 * B.T).ravel('K')", "'C' or 'F'"),
        ("x.shape = 2, 2; x", "reshape"),
        ("np.asarray(x, float)", "astype"),
        ("np.arange(3.0)[np.argmax(B, axis=1)]", "like="),
        ("np.linalg.inv(np.array([[s, 1], [0, s]]))", "np.stack"),
        ("np.array([s > 0, s > 1]).cumsum()", "count"),
    ],
)
def test_a_refusal_says_what_to_write(line, advice):
    def trace(_, *arrays):
        return differential.evaluated(line, dict(zip(examples.INPUTS, arrays, strict=True)))[0]

    with pytest.raises(TypeError if "axes" in line else Untraceable, match=advice):
        Vectorized(trace, *(values.shape[1:] for values in examples.INPUTS.values()))


# The stand-ins of a model's function hold objects, and its parameters are finite.
_NOT_FOR_MODELS = re.compile(r"\.dtype|shares?_memory|np\.(fmin|fmax|remainder|nan_to_num|sqrt)\(n")
_TAKEN_BY_MODELS = ("np.where(m, x, 0)", "np.average(x, weights=w)", "m + (x > 2.5)", "np.arcsinh(x)", "np.max(B)")


@pytest.mark.parametrize("group", [*examples.GROUPS, "ufuncs"])
def test_a_models_function_gives_numpys_result_or_is_refused(group):
    lines = valid_ufunc_lines() if group == "ufuncs" else examples.GROUPS[group]
    faults, refused = {}, []
    for line in (single for each in lines for single in differential.single_expressions(each)):
        if not _NOT_FOR_MODELS.search(line) and differential.is_in_this_numpy(line):
            try:
                faults[line] = differential.compare_in_a_model(line)
            except InputError:
                refused.append(line)
    assert faults
    assert {line: fault for line, fault in faults.items() if fault} == {}
    assert set(refused) & set(_TAKEN_BY_MODELS) == set()


def listed():
    """The table, as docs/traced-numpy.md shows it."""

    def spelled(name, keywords):
        return f"`{name}({', '.join(keywords)})`" if keywords else f"`{name}`"

    rows = {
        group: [spelled(entry.name, entry.keywords) for entry in entries] for group, entries in table.GROUPS.items()
    }
    names = sorted({ufunc.__name__ for ufunc in table.ELEMENTWISE_UFUNCS})
    rows["Elementwise ufuncs"] = [spelled(name, ()) for name in names]
    rows["Their methods"] = [spelled(*pair) for pair in table.UFUNC_METHODS.items()]
    rows["Other ufuncs"] = [spelled(name, ()) for name in table.MATRIX_UFUNCS]
    methods = sorted((*table.FUNCTION_METHODS, *table.ARRAY_ATTRIBUTES), key=str.lower)
    rows["An array's methods and attributes"] = [spelled(name, ()) for name in methods]
    return "".join(f"| {group} | {', '.join(names)} |\n" for group, names in rows.items())


def test_the_docs_list_the_table():
    page = (ROOT / "docs" / "traced-numpy.md").read_text()
    assert page.partition("| kind | traced |\n| --- | --- |\n")[2] == listed()

"""Running a line of `examples` on plain arrays and compiled, and listing where the two differ."""

import ast
import re
import warnings

import numpy as np
import sympy

from mcfilter.compiler.direct import Vectorized
from mcfilter.errors import Untraceable
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.functions import traced_entries
from mcfilter.model.parser import parse
from mcfilter.model.spelling import spelled
from mcfilter.trace.array import Array, dtype_of
from tests.trace.examples import DERIVED, INPUTS

LANES = 2


def names_in(line):
    """The inputs that it needs, and the derived values."""
    words = set(re.findall(r"\w+", line))
    derived = [name for name in DERIVED if name in words]
    words |= set(re.findall(r"\w+", " ".join(DERIVED[name] for name in derived)))
    return [name for name in INPUTS if name in words], derived


def leaves(value):
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, list | tuple) else [value]


def evaluated(line, inputs):
    """The line's results, and the names that it ran with."""
    used, derived = names_in(line)
    names = {"np": np} | {name: inputs[name].copy() if np.ndim(inputs[name]) else inputs[name] for name in used}
    for name in derived:
        names[name] = eval(DERIVED[name], names)
    *statements, expression = line.split("; ")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        exec("\n".join(statements), names)
        return leaves(eval(f"({expression})", names)), names


def outputs(line, inputs):
    """Its results; then its inputs once every result has been overwritten, which tells views from copies."""
    results, names = evaluated(line, inputs)
    copies = [result.copy() if isinstance(result, np.ndarray | Array) else result for result in results]
    for result in results:
        if isinstance(result, np.ndarray | Array) and result.ndim:
            try:
                result[...] = 7
            except ValueError as error:
                assert "read-only" in str(error)
    return [*copies, *(names[name] for name in names_in(line)[0])]


def lane_inputs(lane):
    return {name: values[lane] for name, values in INPUTS.items()}


def expected(line):
    return [outputs(line, lane_inputs(lane)) for lane in range(LANES)]


def is_in_this_numpy(line):
    """Some lines need a newer NumPy than the oldest that is supported."""
    try:
        expected(line)
    except (AttributeError, TypeError):
        if np.lib.NumpyVersion(np.__version__) < "2.2.0":
            return False
        raise
    return True


def difference(found, due):
    if np.shape(found) != np.shape(due):
        return f"the shape {np.shape(found)} for {np.shape(due)}"
    if not np.allclose(np.asarray(found, float), np.asarray(due, float), rtol=1e-11, atol=1e-13, equal_nan=True):
        return f"{found} for {due}"
    return None


def compare(lines):
    """By line: how it differs from NumPy or crashes, and separately the message with which it is refused."""
    faults, refusals, places = {}, {}, {}
    dues = {line: expected(line) for line in lines}

    def trace_all(_, *arrays):
        results = [0.0]
        for line in lines:
            try:
                found = outputs(line, dict(zip(INPUTS, arrays, strict=True)))
            except Untraceable as error:
                refusals[line] = str(error)
                continue
            except Exception as error:
                faults[line] = repr(error)
                continue
            types = [[np.asarray(due).dtype for due in dues[line][0]], [dtype_of(each) for each in found]]
            if types[0] != types[1]:
                faults[line] = f"the types {types[1]} for {types[0]}"
            else:
                places[line] = range(len(results), len(results) + len(found))
                results += found
        return results

    compiled = Vectorized(trace_all, *(values.shape[1:] for values in INPUTS.values()))(*INPUTS.values())
    for line, positions in places.items():
        for lane in range(LANES):
            for number, (place, due) in enumerate(zip(positions, dues[line][lane], strict=True)):
                if fault := difference(compiled[place][lane], due):
                    faults.setdefault(line, f"result {number}: {fault}")
    return faults, refusals


def single_expressions(line):
    """The line once for each of the expressions that it ends in, so that a refusal of one hides no other."""
    *statements, last = line.split("; ")
    tree = ast.parse(f"({last})", mode="eval").body
    if statements or not isinstance(tree, ast.Tuple):
        return [line]
    return [ast.unparse(part) + ("," if isinstance(part, ast.Starred) else "") for part in tree.elts]


def compare_in_a_model(line):
    """How the line differs from NumPy, or None, when its inputs are the parameters of a model's function."""
    dues = [np.concatenate([np.ravel(each) * 1.0 for each in results]) for results in expected(line)]

    def function(x, t, p):
        results = outputs(line, {name: p[name] for name in INPUTS})
        return [entry for result in results for entry in np.asarray(result, object).flat]

    shapes = {name: values.shape[1:] for name, values in INPUTS.items() if values.ndim > 1}
    texts = spelled(traced_entries(function, ["y"], lane_inputs(0), (), False))
    expressions = [parse(str(text), {"s": sympy.Symbol("s")}, shapes) for text in texts]
    for lane, due in enumerate(dues):
        evaluate = Evaluator({sympy.Symbol(name): value for name, value in lane_inputs(lane).items()})
        with np.errstate(all="ignore"):
            if fault := difference([float(evaluate(each)) for each in expressions], due):
                return fault
    return None

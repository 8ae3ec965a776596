"""`list`, `show` and `lift`."""

from typing import get_args

import sympy

from mcfilter.errors import located
from mcfilter.filters.registry import BUILT_IN
from mcfilter.model import embedding
from mcfilter.study.plan import outline
from mcfilter.study.source import built_in, study_text


def list_all() -> None:
    for kind in ("studies", "models", "benchmarks"):
        print(kind.capitalize())
        for name, text in built_in(kind).items():
            print(f"  {name:<21}{text.splitlines()[0].removeprefix('# ')}")
        print()
    print("Filters, given as name or name:option=value,option=value")
    for name, filter_class in BUILT_IN.items():
        print(f"  {name:<21}{filter_class.__doc__}")
        for option, field in filter_class.model_fields.items():
            choices = get_args(field.annotation)
            print(
                f"{'':23}  {option}={field.default}: {field.description}" + f" ({', '.join(choices)})" * bool(choices)
            )


def show(study: str) -> None:
    print(study_text(study), end="")


def lift(study: str, order: int, latex: bool) -> None:
    outlined = outline(study, {})
    with located(study):
        lifted = embedding.lift(outlined.models[0], order)
    matrices = {"A0": lifted.A0, "A": lifted.A}
    for noise, (linear, constant) in enumerate(zip(lifted.D, lifted.L, strict=True), 1):
        matrices |= {f"D{noise}": linear, f"L{noise}": constant}
    matrices |= {"C0": lifted.C0, "C": lifted.C}
    if latex:
        print(rf"\xi = {sympy.latex(sympy.Matrix(lifted.monomials), mat_str='array')}")
        for name, matrix in matrices.items():
            print(f"\n{sympy.latex(sympy.Symbol(name))} = {sympy.latex(matrix, mat_str='array')}")
        return
    print("d xi = (A0 + A xi) dt + sum_j (Dj xi + Lj) dWj,   h = C0 + C xi\n")
    print("monomials xi =", ", ".join(map(str, lifted.monomials)))
    for name, matrix in matrices.items():
        print(f"\n{name} =\n{matrix.table(sympy.StrPrinter(), align='left', colsep=',  ')}")

"""`grid`."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from mcfilter.errors import InputError
from mcfilter.files import check_writable, write_atomically
from mcfilter.notices import notify
from mcfilter.study.grid.importing import imported
from mcfilter.study.grid.reduction import Reduction

_MOST_MODES = 10


def grid(case: Path, dynamics: Path | None, out: Path, **disturbance: Any) -> None:
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out must end in .toml, not {out.name!r}")
    check_writable(out, *filter(None, (case, dynamics)))
    text, reduction, notes, cautions = imported(case, dynamics, **disturbance)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, text.encode())

    _print_machines(reduction)
    if len(modes := reduction.modes()[:_MOST_MODES]):
        print(f"Slowest undamped modes, Hz: {', '.join(f'{mode:.4f}' for mode in modes)}")
    for note in notes:
        print(textwrap.fill(note, 100, subsequent_indent="  "))
    for caution in cautions:
        notify("reading", caution)
    print(f"Study: {out}")


def _print_machines(reduction: Reduction) -> None:
    network = reduction.network
    print(f"{len(reduction.machines)} machines on {np.count_nonzero(network.numbers)} buses, {network.frequency:g} Hz")
    print("index    bus  id  record        MVA       MW        H      D     x'd       E   delta")
    rows = zip(reduction.machines, reduction.emfs, reduction.powers * network.base, strict=True)
    for index, ((generator, kind, inertia, damping, impedance), emf, power) in enumerate(rows):
        print(
            f"{index:5} {network.numbers[generator.bus]:6}  {generator.name:<3} {kind:<8} "
            f"{generator.rating * network.base:8.0f} {power:8.1f} {inertia:8.4g} {damping:6.3g} {impedance.imag:7.4f} "
            f"{abs(emf):7.4f} {np.angle(emf):7.4f}"
        )

"""LLVM text for a piece that loops over a table."""

import numpy as np

from mcfilter.compiler.instructions import LANES, PARAMETERS
from mcfilter.compiler.stage import WIDTH
from mcfilter.compiler.tabulate import Table
from mcfilter.compiler.workspace import Workspace


def table_function(name: str, table: Table, workspace: Workspace) -> str:
    offsets = [[workspace.offset(value) for value in (*row, node)] for node, row in zip(table, table.rows, strict=True)]
    content, width = (np.array(offsets, np.uint32) * np.uint32(8)).tobytes(), len(offsets[0])
    escaped = "\\" + content.hex("\\")
    lines = [
        f'@{name}_rows = private constant [{len(content)} x i8] c"{escaped}", align 16',
        f"define void @{name}({PARAMETERS}) nounwind {{",
        "entry:\nbr label %row\nrow:",
        "%at = phi i64 [0, %entry], [%next, %row]",
    ]
    for column in range(width):
        is_scalar = table.is_scaled and column % 2 and column < width - 1
        lines += [
            f"%entry{column} = getelementptr [{width} x i32], ptr @{name}_rows, i64 %at, i64 {column}",
            f"%short{column} = load i32, ptr %entry{column}",
            f"%offset{column} = zext i32 %short{column} to i64",
            f"%place{column} = getelementptr i8, ptr %{'work' if is_scalar else 'spill'}, i64 %offset{column}",
        ]
        if is_scalar:
            lines += [
                f"%scalar{column} = load double, ptr %place{column}",
                f"%first{column} = insertelement {LANES} poison, double %scalar{column}, i32 0",
                f"%value{column} = shufflevector {LANES} %first{column}, {LANES} poison, "
                f"<{WIDTH} x i32> zeroinitializer",
            ]
        elif column < width - 1:
            lines.append(f"%value{column} = load {LANES}, ptr %place{column}, align 8")
    total = "%value0"
    for column in range(1, width - 1, 2):
        arguments = f"{LANES} %value{column}, {LANES} %value{column + 1}, {LANES} {total}"
        total = f"%sum{column}"
        lines.append(f"{total} = call {LANES} @llvm.fma.v{WIDTH}f64({arguments})")
    lines += [
        f"store {LANES} {total}, ptr %place{width - 1}, align 8",
        "%next = add i64 %at, 1",
        f"%more = icmp ult i64 %next, {len(table)}",
        "br i1 %more, label %row, label %done\ndone:\nret void\n}",
    ]
    return "\n".join(lines)

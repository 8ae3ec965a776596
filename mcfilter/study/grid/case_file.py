"""Reading a RAW or MATPOWER file with powerio, and refusing what it would pass over in silence."""

import io
import json
import re
from pathlib import Path
from typing import Any

from mcfilter.errors import InputError
from mcfilter.text import any_text
from mcfilter.toolchain import from_power_extra

_VERSIONS = ("32", "33", "34")
_SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER", "AREA"),
    *("TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE"),
    *("INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION"),
)
_UNUSED_SECTIONS = {"AREA", "VSC DC LINE", *_SECTIONS[10:17], *_SECTIONS[18:]}
_UNUSED_TABLES = ("gencost", "areas", "storage", "dclinecost")


def file_text(path: Path) -> str:
    try:
        return any_text(path.read_bytes(), None)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None


def read_case(path: Path) -> tuple[dict[str, Any], list[str]]:
    """powerio's description of the network, and the kinds of record in the file that play no part."""
    powerio, text = from_power_extra("powerio", "a grid case"), file_text(path)
    is_matpower = path.suffix.lower() == ".m" or bool(re.search(r"^\s*mpc\.bus\s*=", text, re.MULTILINE))
    text, unused = _checked_matpower(text) if is_matpower else _labelled_raw(text)
    try:
        module = powerio.parse(io.StringIO(text), format="matpower" if is_matpower else "psse")
        network: dict[str, Any] = json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(re.sub(r"^[A-Z_.]+: ", "", str(error))) from None
    return network | {"is_matpower": is_matpower}, unused


def _checked_matpower(text: str) -> tuple[str, list[str]]:
    code = re.sub(r"%.*", "", re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", text))
    version = re.search(r"""mpc\.version\s*=\s*['"]?([^'";\s]*)""", code)
    if version and version[1] != "2":
        raise InputError(f"it is of MATPOWER's version {version[1]}, and only version 2 is read")
    bare = re.sub(r"'[^'\n]*'", "''", code)
    if bare.count("[") != bare.count("]") or bare.count("{") != bare.count("}"):
        raise InputError("it is truncated: a table is never closed")
    if change := re.search(r"\bmpc\.(?:bus|gen|branch|dcline)\s*\([^=\n]*\)\s*=[^=].*|\bmpc\s*=\s*\w+\(\s*mpc.*", bare):
        raise InputError(
            f"it changes its tables by code, which is never run here: {change[0][:60]!r}. "
            "Load it in MATPOWER, and write it out again with savecase"
        )
    return code, [f"mpc.{name}" for name in _UNUSED_TABLES if re.search(rf"mpc\.{name}\s*=", code)]


def _labelled_raw(text: str) -> tuple[str, list[str]]:
    """With each section named at its start. The format goes by their order alone, but powerio by these comments."""
    lines = [line for line in text.rstrip("\x1a \n").split("\n") if not line.lstrip().startswith("@!")]
    while lines and not lines[0].strip():
        del lines[0]
    header = re.split(r"\s*,\s*|\s+", lines[0].partition("/")[0].strip()) if lines else []
    if len(header) < 2 or not header[0].isdecimal():
        raise InputError("it is neither a MATPOWER case nor a PSS/E RAW file, whose first line is like 0, 100.0, 33")
    version = header[2].removesuffix(".0") if len(header) > 2 else "29 or earlier"
    if version not in _VERSIONS:
        raise InputError(f"it is a RAW file of version {version}; versions 32 to 34 are read. Save it as one of those")
    sections = [name for name in _SECTIONS if version == "34" or name != "SYSTEM SWITCHING DEVICE"]
    body = [line for line in lines[3:] if line.strip()]
    if version == "34" and body and re.match(r"\s*([A-Za-z]|0\s*(/|$))", body[0]):
        sections.insert(0, "SYSTEM-WIDE")
    kept, unused, at = lines[:3], {}, 0
    for line in body:
        if re.fullmatch(r"\s*[Qq]\s*(/.*)?", line):
            break
        if re.fullmatch(r"\s*0\s*,?\s*(/.*)?", line) and at + 1 < len(sections):
            if sections[at + 1] != "SUBSTATION":
                kept.append(f"0 / END OF {sections[at]} DATA, BEGIN {sections[at + 1]} DATA")
            at += 1
        elif sections[at] not in _UNUSED_SECTIONS:
            kept.append(line)
        elif not re.fullmatch(r"\s*0\s*(/.*)?", line):
            unused[f"{sections[at].lower()} data"] = True
    else:
        if at <= sections.index("SWITCHED SHUNT"):
            raise InputError(f"it is truncated: it ends within the {sections[at].lower()} data, with no closing Q")
    return "\n".join([*kept, "Q", ""]), list(unused)

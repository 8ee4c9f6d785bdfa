"""Classifies the components of PACT and pelicun: their demand type, and their group."""

import re

from pbee.errors import InputError, suggest

_DEMANDS = {
    "story drift ratio": "PID",
    "interstory drift ratio": "PID",
    "roof drift ratio": "PRD",
    "effective drift": "EDR",
    "effective drift ratio": "EDR",
    "damageable wall drift": "DWD",
    "racking drift ratio": "RDR",
    "mega drift ratio": "PMD",
    "residual drift ratio": "RID",
    "residual interstory drift ratio": "RID",
    "acceleration": "PFA",
    "floor acceleration": "PFA",
    "floor velocity": "PFV",
    "floor displacement": "PFD",
    "link rotation angle": "LR",
    "link beam chord rotation": "LBR",
    "ground acceleration": "PGA",
    "ground velocity": "PGV",
    "permanent ground deformation": "PGD",
    "column curvature ductility": "CCD",
    "column drift ratio": "CDR",
    "joint opening": "JOP",
    "abutment active displacement": "ABA",
    "abutment passive displacement": "ABP",
    "abutment transverse displacement": "ABT",
    "bearing deformation": "BRD",
    "deck displacement": "DEC",
    "foundation translation": "FNT",
    "foundation rotation": "FNR",
    "shear key deformation": "KEY",
    "permanent approach settlement": "PAS",
}


def parse_demand_type(name: str) -> str:
    """Return PFA for "Peak Floor Acceleration", SA(1.0) for "Spectral Acceleration|1.0", or an abbreviation itself."""
    if not name.strip():
        raise InputError("it names no demand; expected one such as Peak Interstory Drift Ratio or PID")
    normalized = " ".join(name.casefold().split()).removeprefix("peak ")
    if spectral := re.fullmatch(r"spectral acceleration ?\| ?(\d+(?:\.\d*)?)", normalized):
        return f"SA({float(spectral[1])})"
    if normalized in _DEMANDS:
        return _DEMANDS[normalized]
    if re.fullmatch(r"[A-Z][A-Z0-9]{1,7}", name.strip()):
        return name.strip()
    advice = f"write its abbreviation, as in the demand table, or {suggest(normalized, _DEMANDS)}"
    raise InputError(f"the demand {name!r} is unknown; {advice}")


def infer_group(id: str, demand: str) -> str:
    """Return the group by UNIFORMAT II class or Hazus prefix, and else by demand."""
    code = id.replace(".", "").upper()
    if re.match(r"B10\d\d", code) or id.startswith("STR."):
        return "structural"
    if re.match(r"E20\d\d", code):
        return "contents"
    if id.startswith(("LF.", "GF.")):
        return "whole-building"
    return "nonstructural-acceleration" if demand in ("PFA", "PFV", "PGA") else "nonstructural-drift"

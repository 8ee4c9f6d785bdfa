"""Recovers the whole function of a building's result that has only its reported intensities, by running its study."""

import ast
import hashlib
import shlex
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import attrs

from pbee import Registry
from pbee.cautions import note
from pbee.errors import InputError
from pbee.io import read_json
from pbee.studies import run
from pbee.vulnerability import RiskModel, risk_model

FUNCTION_NOT_STORED = "function-not-stored"


def recover_model(path: Path, registry: Registry) -> RiskModel:
    """Return the model from the study in the provenance of the result.json at `path`, if its inputs are unchanged."""
    provenance = read_json(path).get("provenance") or {}
    digests, texts = provenance.get("inputs") or {}, provenance.get("settings") or {}
    name = next(iter(digests), "")
    study = _find_study(path, name, digests.get(name))
    cause = f"its study {name} is missing or has changed" if name.endswith(".toml") else "it names no study file"
    if study is not None:
        try:
            result = run(study, {key: _parse_setting(text) for key, text in texts.items()}, registry=registry)
            current_digests = set(result.provenance["inputs"].values())
            if not (changed := [name for name, digest in digests.items() if digest not in current_digests]):
                model, message = risk_model(result, registry), f"it lacks the whole function, so {study} was run again"
                rerun_note = note(message, "building-run-again", location=str(path))
                return attrs.evolve(model, source=str(path), warnings=(*model.warnings, rerun_note))
            cause = f"{changed[0]} has changed since"
        except InputError as error:
            cause = f"its study gives no function now ({error.problems[0]})"
    flags = [word for key, text in texts.items() for word in ("--set", f"{key}={text}")]
    command = shlex.join(["pbee", "run", name if name.endswith(".toml") else "STUDY", *flags]).replace("'", '"')
    raise InputError(
        f"{path} holds a building's loss at its reported intensities only, and {cause}; expected its whole function: "
        f"give the result of `{command}`",
        code=FUNCTION_NOT_STORED,
    )


def _find_study(result_path: Path, name: str, digest: str | None) -> Path | None:
    """`name` is relative to the directory of the first run, which may have been on another system."""
    file_name = PureWindowsPath(name).name
    for path in (*(directory / file_name for directory in result_path.resolve().parents[:2]), Path(name)):
        with suppress(OSError):
            if path.suffix == ".toml" and path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == digest:
                return path
    return None


def _parse_setting(text: str) -> Any:
    """Undo `str`, with which a provenance holds each setting."""
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    return text

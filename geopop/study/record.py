"""``run.json``: what a run was given, wrote and warned of."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import geopop
from geopop.io.paths import checksum
from geopop.io.writing.formats import FORMAT_VERSION
from geopop.io.writing.staging import RECORD, Stage, read_record, written
from geopop.study.progress import Run


def run_record(
    stage: Stage,
    inputs: Mapping[str, Path],
    parameters: Mapping[str, Any],
    run: Run,
    about: Mapping[str, Mapping[str, Any]] | None = None,
    cautions: Sequence[str] = (),
) -> bytes:
    """``about`` has more to say of some of the files that are on the stage."""
    record = {
        "format_version": FORMAT_VERSION,
        "geopop_version": geopop.__version__,
        "parameters": {
            name: value for name, value in parameters.items() if value not in (None, {})
        },
        "inputs": {
            role: {"file": path.name, "sha256": checksum(path)} for role, path in inputs.items()
        },
        "outputs": {
            name: {"sha256": digest, **(about or {}).get(name, {})}
            for name, digest in stage.fingerprints.items()
        },
        "read": run.readings,
        "warnings": run.warnings,
    }
    if cautions:
        record["cautions"] = list(cautions)
    folder = stage.folder.parent
    earlier = written(read_record(folder / RECORD)).items()
    if left := {k: v for k, v in earlier if not stage.replaces(k) and (folder / k).exists()}:
        record["earlier_outputs"] = left
    return (json.dumps(record, indent=2) + "\n").encode()

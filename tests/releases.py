"""The values that a release's commands and its Python program give.

    python -m tests.releases COMMIT

records them in `fixtures/releases/COMMIT.json`, by running that commit's own code. Do this once,
when the commit is released. `test_releases.py` compares today's values with the recorded ones.
"""

import json
import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

RELEASES = Path(__file__).resolve().parent / "fixtures/releases"
SCORES = ("gain", "suboptimality", "gain_error", "spectral_radius", "regret", "model_error")


def numbers_in(value, name):
    """Return the numbers and flags in some JSON, as a flat list for each path of keys."""
    if isinstance(value, dict):
        parts = [numbers_in(each, f"{name}.{key}") for key, each in value.items()]
    elif isinstance(value, list):
        parts = [numbers_in(each, name) for each in value]
    else:
        return {name: [value]} if isinstance(value, int | float) else {}
    found = {}
    for part in parts:
        for path, numbers in part.items():
            found.setdefault(path, []).extend(numbers)
    return found


def scores_in(rows, name):
    """Return each method's gains and scores at the last iteration, in the order of the rows."""
    last = rows[rows.iteration == rows.iteration.max()]
    return {
        f"{name}.{method}.{column}": np.hstack(own[column].tolist()).tolist()
        for method, own in last.groupby("method")
        for column in SCORES
        if column in own and own[column].notna().all()
    }


def values_of_commands(release, run):
    """Return what each command prints or stores. `run` maps its arguments to its output."""
    values = {}
    seen = set()
    calls = yaml.safe_load((RELEASES / f"{release}.yaml").read_text("utf-8"))
    for number, call in enumerate(calls):
        command, keys = (call, []) if isinstance(call, str) else (call["call"], call["keys"])
        arguments = shlex.split(command)
        name = f"{number} {arguments[0]}"
        printed = run(arguments)
        if keys:
            document = json.loads(printed)
            values |= numbers_in({key: document[key] for key in keys}, name)
            Path(f"{arguments[0]}.json").write_text(printed, "utf-8")
        files = sorted(set(Path("outputs").rglob("metrics*.parquet")) - seen)
        if files:
            values |= scores_in(pd.concat(map(pd.read_parquet, files)), name)
            seen.update(files)
    return values


def values_of_program(names):
    """Return the results among the variables of a release's program."""
    fit = names["fit"]
    values = {
        "fit.K": fit.K,
        "fit.K_interval": fit.K_interval,
        "learner.gain": names["learner"].gain,
    }
    if "table" in names:
        values["table.value"] = names["table"].value
    values = {name: np.ravel(value).tolist() for name, value in values.items()}
    return values | (scores_in(names["rows"], "rows") if "rows" in names else {})


def _run_in_a_process(arguments):
    command = [sys.executable, "-m", "mnlqr_cli", *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def record(release):
    """Store the values that the release's own code gives."""
    with tempfile.TemporaryDirectory() as scratch:
        code = Path(scratch, "code")
        subprocess.run(["git", "clone", "--quiet", RELEASES.parents[2], code], check=True)
        subprocess.run(["git", "-C", code, "checkout", "--quiet", release], check=True)
        sys.path.insert(0, str(code))
        os.environ |= {"PYTHONPATH": str(code), "MNLQR_CACHE_DIR": f"{scratch}/kernels"}
        os.chdir(shutil.copytree(RELEASES / "files", Path(scratch, "commands")))
        values = values_of_commands(release, _run_in_a_process)
        os.chdir(shutil.copytree(RELEASES / "files", Path(scratch, "program")))
        names = runpy.run_path(str(RELEASES / f"{release}.py"))
        assert Path(names["mnlqr"].__file__).is_relative_to(code)
        values |= values_of_program(names)
        os.chdir(RELEASES)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in values.items())
    (RELEASES / f"{release}.json").write_text(f"{{\n{lines}\n}}\n", "utf-8")


if __name__ == "__main__":
    record(sys.argv[1])

"""What other programs and systems do with our files and output."""

import os
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

from mnlqr_cli import errors
from mnlqr_cli.experiments.report.names import own_parts
from mnlqr_cli.experiments.report.tables.escaping import for_csv, for_latex
from mnlqr_cli.experiments.running import slurm
from mnlqr_cli.support.files import atomic
from tests.platforms import posix_only

ASCII_LOCALE = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@posix_only("Slurm")
def test_the_users_squeue_variables_hide_no_job(monkeypatch):
    Path("squeue").write_text('#!/bin/sh\n[ -n "$SQUEUE_STATES" ] || echo "7_[0-3]"\n')
    Path("squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    assert slurm._may_be_queued(["7"])


@pytest.mark.parametrize(
    ("text", "cell"),
    [("a;=1+1", '"a;\'=1+1"'), ("=1", "'=1"), ('a,"b"', '"a,""b"""'), ("pi", "pi")],
)
def test_no_csv_cell_holds_a_formula(text, cell):
    assert for_csv(text) == cell


def test_latex_gets_greek_letters_as_commands():
    assert for_latex("λ₁=Ω_µ") == r"$\lambda$$_1$=$\Omega$\_$\mu$"
    assert for_latex("".join(map(chr, range(0x3AC, 0x3CA))) + "ΑΒΓΔϑϕϵ").isascii()


def test_text_is_utf8_in_any_locale():
    Path("failure.txt").write_text("β₀", encoding="utf-8")
    code = (
        "import sys; from pathlib import Path;"
        "from mnlqr_cli.experiments.store.folders import failure_of;"
        "from mnlqr_cli.cli.main import main; sys.argv[1:] = [failure_of(Path())]; main()"
    )
    done = subprocess.run([sys.executable, "-c", code], env=ASCII_LOCALE, capture_output=True)
    assert "'β₀'" in done.stderr.decode()


def test_folders_on_different_drives_are_told_apart():
    assert own_parts([PureWindowsPath(r"C:\a"), PureWindowsPath(r"D:\a")]) == [r"C:\a", r"D:\a"]
    assert own_parts([PureWindowsPath(r"C:\a\b"), PureWindowsPath(r"C:\a\c")]) == ["b", "c"]


def test_advice_is_quoted_for_the_systems_shell(monkeypatch):
    monkeypatch.setattr(errors, "os", SimpleNamespace(name="posix"))
    assert errors.shell_word("runs/été-1") == "runs/été-1"
    assert errors.shell_word("my runs") == '"my runs"'
    assert errors.shell_word("$HOME") == "'$HOME'"
    monkeypatch.setattr(errors, "os", SimpleNamespace(name="nt"))
    assert errors.shell_word(r"my runs\a") == r'"my runs\a"'
    assert errors.shell_word(r"C:\runs") == r"C:\runs"


def test_a_file_is_replaced_once_its_reader_lets_go(monkeypatch):
    replace, refusals = Path.replace, [PermissionError()] * 2

    def busy(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", busy)
    with atomic.replacing(Path("result")) as file:
        file.write(b"new")
    assert Path("result").read_bytes() == b"new"


def test_a_draft_is_removed_where_open_files_cannot_be(monkeypatch):
    draft, unlink = atomic.Draft(Path()), Path.unlink

    def only_closed(path):
        if not draft.file.closed:
            raise PermissionError
        unlink(path)

    monkeypatch.setattr(Path, "unlink", only_closed)
    draft.forget()
    assert not list(Path().iterdir())

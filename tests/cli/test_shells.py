"""Every command that we document or print means the same in bash, zsh, cmd.exe and PowerShell."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mnlqr_cli.cli.main import run_command
from mnlqr_cli.errors import shell_word
from tests.cli.test_commands import COMMANDS
from tests.helpers import ROOT
from tests.pages import blocks

PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]
PROGRAM = r"(?:mnlqr|pip|python|pytest|mkdocs)"
# Outside double quotes, all four shells leave these characters alone. Inside, they leave the rest.
WORD = r"""(?:[\w.,:=/+-]+|"[^"'`$%!\\]*"|>)"""
PORTABLE = re.compile(rf"{PROGRAM}(?: {WORD})*")
SHELLS = {"bash": ["-c"], "zsh": ["-c"], "pwsh": ["-NoProfile", "-Command"]}


def documented():
    """All but the README's lines that make a virtual environment, which are for one system each."""
    for page in PAGES:
        lines = "".join(blocks(page, "sh", "text")).splitlines()
        yield from (line for line in lines if re.match(f"{PROGRAM} ", line))
        yield from re.findall(rf"(?<!`)`({PROGRAM} [^`\n]+)`", page.read_text("utf-8"))


@pytest.fixture
def commands(capsys):
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            run_command([command, "--help"])
    return [*documented(), *re.findall(r"(?m)^  (mnlqr .*)", capsys.readouterr().out)]


def test_commands_have_only_what_all_shells_read_alike(commands):
    assert len(commands) > 100
    assert [command for command in commands if not PORTABLE.fullmatch(command)] == []


def test_no_message_advises_single_quotes():
    advice = re.compile(r"(?<![\w\]])'(?:[\w.]*=|\.?\[)[^']*'")
    for path in (ROOT / "mnlqr_cli").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(getattr(p, "value", "")) for p in parts if type(p) is ast.Constant)
            assert not advice.search(text), (path, text)


def test_the_shells_that_are_installed_pass_on_the_same_words(commands):
    commands += [f"mnlqr resume {shell_word(name)}" for name in ("a b", "(1)", "é,@x;#~&")]
    tails = [command.partition(" ")[2].partition(" >")[0] for command in commands]
    Path("echo.py").write_text("import sys; print(ascii(sys.argv[1:]))")
    lines = [f"{Path(sys.executable).as_posix()} -S echo.py {tail}" for tail in tails]
    if sys.platform == "win32":
        script = "\n".join(["@chcp 65001 >nul", *(f"@{line}" for line in lines[:-1])])
        Path("all.bat").write_text(script.replace(Path(sys.executable).as_posix(), sys.executable))
        calls, tails = [["cmd", "/c", "all.bat"]], tails[:-1]
    else:
        shells = filter(shutil.which, SHELLS)
        calls = [[shell, *SHELLS[shell], "\n".join(lines)] for shell in shells]
    assert calls
    for call in calls:
        printed = subprocess.run(call, capture_output=True, text=True, check=True).stdout
        assert printed.splitlines() == [ascii(shlex.split(tail)) for tail in tails], call[0]


@pytest.mark.parametrize(
    "words", [("run", "'seed=range(25)'"), ("fit", "log.csv", "--limits", "'[0", "9]'")]
)
def test_single_quotes_that_cmd_passes_on_are_named(mnlqr, words):
    outcome = mnlqr(*words)
    assert outcome.status == 2
    assert outcome.err.endswith("Use double quotes.\n")

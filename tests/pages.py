"""The examples in a page of the manual."""

import re
import shlex
from pathlib import Path

FILE_NAME = re.compile(r"(?m)^# (\S+\.(?:yaml|py))$")


def blocks(page, *languages):
    return re.findall(rf"(?ms)^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text("utf-8"))


def commands(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        for command in line.split("&&"):
            program, *words = shlex.split(command, comments=True)
            if program == "mnlqr":
                yield words


def write_files(page):
    for block in blocks(page, "yaml", "python"):
        if name := FILE_NAME.search(block):
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(name[1]).write_text(block, "utf-8")

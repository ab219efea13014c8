"""Make the manual's figures that are stale: python -m tests.figures [--all] [--reuse DIR]

A figure of a run is an entry in the `report` of a preset, in conf/ or in docs/figures/. Its stamp
is a checksum of that entry, and of the identities, seeds and iterations of the preset's results. A
test compares the stamps with the stored ones. After a change in how figures look, give --all.
"""

import argparse
import runpy
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import yaml

from mnlqr_cli.experiments.reproducing.preset import report_of
from mnlqr_cli.experiments.store.identity import digest
from tests.helpers import COMMAND, ROOT, plan
from tests.pages import blocks, commands, write_files

FOLDER = ROOT / "docs/figures"
STAMPS = FOLDER / "stamps.yaml"


def results_of(*overrides):
    return [(p.identities, p.seeds, p.iterations) for p in plan(*overrides).points]


class Preset(NamedTuple):
    name: str

    def stamps(self):
        results = results_of(f"experiment={self.name}")
        entries = report_of(self.name, Path("my"))[1]
        return {e.name: digest([e.keywords, results]) for e in entries if e.suffix == ".png"}

    def make(self, reuse):
        words = "reproduce", "--config-dir", "my", f"experiment={self.name}", "--out", self.name
        subprocess.run([*COMMAND, *words, *reuse], check=True)
        for path in Path(self.name).glob("*.png"):
            shutil.copy(path, FOLDER)


class Page(NamedTuple):
    """A figure of `trace` or of `fit`, which the first commands of its page make."""

    page: str
    count: int  # of those commands
    written: str  # the file that they write
    name: str
    script: str = ""  # of the page, to run before them

    def commands(self):
        return list(commands(ROOT / "docs" / self.page))[: self.count]

    def stamps(self):
        results = [results_of(*words[1:]) for words in self.commands() if words[0] == "run"]
        script = blocks(ROOT / "docs" / self.page, "python")[0] if self.script else ""
        return {self.name: digest([self.commands(), results, script])}

    def make(self, reuse):
        if self.script:
            write_files(ROOT / "docs" / self.page)
            runpy.run_path(self.script)
        for words in self.commands():
            subprocess.run([*COMMAND, *words], check=True)
        shutil.copy(self.written, FOLDER / self.name)


PRESETS = [*(ROOT / "conf/experiment").glob("*.yaml"), *(FOLDER / "experiment").glob("*.yaml")]
MAKERS = [
    *(Preset(path.stem) for path in sorted(PRESETS)),
    Page("results.md", 2, "seed24.png", "trace.png"),
    Page("engineer.md", 1, "lab.png", "lab.png", "record.py"),
]


def lay_out_examples():
    """Write the config folder `my`, with the manual's presets and the code that they need."""
    for page in ("simulators.md", "papers.md"):
        write_files(ROOT / "docs" / page)
    shutil.copytree(FOLDER / "experiment", "my/experiment", dirs_exist_ok=True)


def stored_stamps():
    return yaml.safe_load(STAMPS.read_text("utf-8")) if STAMPS.exists() else {}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--reuse", type=lambda name: str(Path(name).resolve()))
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch, chdir(scratch):
        lay_out_examples()
        for maker in MAKERS:
            stamps = maker.stamps()
            if arguments.all or not stamps.items() <= stored_stamps().items():
                maker.make(["--reuse", arguments.reuse] if arguments.reuse else [])
                STAMPS.write_text(yaml.safe_dump(stored_stamps() | stamps), "utf-8")


if __name__ == "__main__":
    main()

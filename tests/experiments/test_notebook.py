"""Classes and functions that go straight into `run`, here and in a real kernel."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import KernelManager

import mnlqr_cli
from mnlqr_cli import InputError, Simulator, SingleLearner
from tests.helpers import assert_same_rows, in_order

SMALL = "seed=range(3)", "iterations=2"


@dataclass(frozen=True)
class Scaling(SingleLearner):
    factor: float = 0.9
    limit: float = None
    weights: np.ndarray = field(default_factory=lambda: np.ones(2))

    def update(self, state, batch):
        return {"gain": self.factor * state["gain"] * self.weights}


@dataclass(frozen=True)
class Clipped(Simulator):
    limit: float

    def step(self, state, u, random):
        return super().step(state, u.clip(-self.limit, self.limit), random)


def first_entry(system, state):
    return state["gain"][:, 0, 0]


def test_objects_take_the_place_of_names_and_their_fields_are_options():
    rows = mnlqr_cli.run(
        *SMALL,
        "method.factor=0.5,2",
        "simulator.limit=0.1",
        method=[Scaling, "ce"],
        simulator=Clipped,
        metrics=[first_entry, "model_error"],
    )
    last = rows.query("method == 'Scaling' and iteration == 2 and seed == 0")
    assert last.first_entry.tolist() == [0.5 * 0.5**2, 0.5 * 2**2]
    plain = mnlqr_cli.run(*SMALL, method="ce")
    assert not np.isin(
        rows.query("method == 'ce' and iteration").gain_error, plain.gain_error
    ).any()
    assert not list(Path().iterdir())


def test_classes_of_one_name_from_a_factory_are_never_taken_for_one_another():
    def made(factor):
        class ce(SingleLearner):  # noqa: N801 - It takes the name of a built-in method.
            def update(self, state, batch):
                return {"gain": factor * state["gain"]}

        return ce

    mnlqr_cli.run(*SMALL, "output_dir=first", method=made(0.5))
    rows = mnlqr_cli.run(*SMALL, method=made(2.0), reuse="first")
    assert rows.gain.iloc[-1][0] == 0.5 * 2**2
    with pytest.raises(InputError, match="two entries that are called ce"):
        mnlqr_cli.run(method=[made(1), made(2)])


@pytest.mark.parametrize(
    ("words", "keywords", "message"),
    [
        ((), {"method": first_entry}, "subclasses of mnlqr_cli.Learner"),
        ((), {"simulator": Scaling}, "subclasses of mnlqr_cli.Simulator"),
        ((), {"simulator": Clipped}, "simulator.limit"),
        ((), {"metrics": [lambda system, state: 0]}, "written with def"),
        ((), {"method": []}, "is empty"),
        (("method=pi",), {"method": Scaling}, "keep one"),
        (("method.factr=1",), {"method": Scaling}, "Scaling has factor"),
        ((Scaling,), {}, "method="),
    ],
)
def test_a_wrong_argument_is_explained(words, keywords, message):
    with pytest.raises(InputError, match=message):
        mnlqr_cli.run(*words, **keywords)


CELL = """
import time
import mnlqr_cli as mnlqr

PAUSE = 0.02

class Slow(mnlqr.SingleLearner):
    def update(self, state, batch):
        time.sleep(PAUSE)
        return {"gain": state["gain"] * (1 + 0.001 * batch.generator().normal())}

def size(system, state):
    return abs(state["gain"]).sum(axis=(1, 2))

def run(*words, **keywords):
    words = "iterations=60", "seed=0,1", *words
    return mnlqr.run(*words, method=Slow, metrics=[size], **keywords)
"""


@pytest.fixture
def kernel():
    manager = KernelManager(transport="tcp" if os.name == "nt" else "ipc")
    manager.start_kernel(cwd=str(Path.cwd()))
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(timeout=120)

    def execute(code, interrupt_at=None):
        """Return all that the cell shows. It is interrupted once it shows that text."""
        shown = []

        def note(message):
            content = message["content"]
            text = content.get("text") or content.get("data", {}).get("text/plain", "")
            text += "".join(content.get("traceback", ()))
            if interrupt_at and interrupt_at in text and interrupt_at not in "".join(shown):
                time.sleep(0.05)
                manager.interrupt_kernel()
            shown.append(text)

        client.execute_interactive(code, output_hook=note, timeout=300, stop_on_error=False)
        return "\n".join(shown)

    yield execute
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Proactor event loop")  # of zmq, on Windows
def test_a_kernel_shows_progress_and_resumes_after_an_interrupt(kernel):
    assert not kernel(CELL).strip()
    shown = kernel('run("output_dir=out")', interrupt_at="% after")
    assert "mnlqr_cli.resume('out')" in shown
    assert 0 < mnlqr_cli.load("out").iteration.max() < 60
    assert "122" in kernel('len(mnlqr.resume("out"))')
    assert "Nothing is left to compute" in kernel('rows = run(reuse="out")')
    assert "Slow" in kernel("mnlqr.summary(rows[rows.seed == 1], metric='size').method[0]")

    kernel('PAUSE = 0\nrun("output_dir=fresh")')
    assert_same_rows(*(in_order(mnlqr_cli.load(folder)) for folder in ("out", "fresh")))

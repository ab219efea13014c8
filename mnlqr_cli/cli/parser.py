"""The subcommands' arguments and help. This imports nothing heavy, so that --help is instant."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from mnlqr_cli import __version__
from mnlqr_cli.errors import InputError

FORMATS = ("png", "pdf", "svg")
COLUMN_ROLES = ("states", "inputs", "disturbances", "time", "trajectory", "next", "sheet")

_SIGNED = ("--gain", "--Q", "--R", "--N", "--operating-point", "--from", "--to", "--limits")
# These may be cut that short, although other flags start alike.
_SHORTEST = {
    "fit": {"--validate": "--v", "--trajectory": "--tr", "--states": "--st"},
    "plot": {"--style": "--s", "--width": "--w", "--tune-by": "--t"},
    "run": {"--resolve": "--r"},
}

_EXECUTES_CODE = "This executes the Python files in the run's source/ folder.\n\n"
_RUN_KEYS = """\
keys (the default comes first; --cfg job prints them all):
  system      satellite, scalar, packet_loss, two_masses, three_state, network, laplacian,
              boeing747, suspension, spring_mass, batch_reactor, random, or a file;
              system.sensor_std system.noise=student system.degrees system.noise_scale
              system.discount
  simulator   linear, or a class of your own
  data        off_policy, on_policy, continuous, perturbed, fixed, none;
              data.M data.T data.r_x data.r_nu data.r_U data.distribution data.exploration
              online; data.priming data.T data.growth data.explore_std data.decay
  method      pi, si, pg, si_modes, weighted_pi, weighted_si, robust_si, adaptive_si,
              ce, lspi, deepo, thompson, bootstrap, regularized, coarse_id,
              exact_pi, exact_vi, exact_pg; options such as method.solver=sdp
  tune        swept keys to choose on the even seeds, as in "tune=[method.eta]"
  metrics     more columns: stationary_suboptimality, model_error, moment_error, simulated_cost,
              seconds, MODULE.FUNCTION
  observers   more methods that learn from the same transitions, as in "observers=[pi,si]"
  tuning      default, continuous, perturbed; tuning.beta0 tuning.theta0 tuning.eta
  experiment  off_policy, pg_comparison, pg_rollouts, on_policy, tuning, comparison, benchmark,
              regret, stress, few_samples, one_data_set, exact_gradients, stable_share
  iterations, seed, output_dir, threads, seeds_per_job, hydra/launcher

"""


class Parser(argparse.ArgumentParser):
    """An argument parser that raises `InputError`, and never exits on a mistake."""

    def error(self, message: str) -> NoReturn:
        """Raise an `InputError` that points to the help."""
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: list[str]) -> argparse.Namespace:
    """Return the parsed arguments, with the subcommand's name as `command`."""
    parser = Parser(
        prog="mnlqr",
        description="Learn LQR controllers from data for linear systems with multiplicative noise.",
        **_examples('run method=pi,si "seed=range(25)"', "plot outputs", "fit log.csv"),
    )
    parser.add_argument("--version", action="version", version=f"mnlqr {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    of_runs = _run, _list, _plot, _summary, _reproduce, _resume, _rerun, _trace
    for define in (*of_runs, _solve, _simulate, _fit):
        define(commands)
    if argv and argv[0] in commands.choices:  # Flags may stand between the overrides.
        namespace = argparse.Namespace(command=argv[0])
        return commands.choices[argv[0]].parse_intermixed_args(_attach_values(*argv), namespace)
    return parser.parse_args(argv or ["--help"])


def _attach_values(command: str, *argv: str) -> list[str]:
    """Return the words with `--gain -1,2` as `--gain=-1,2`.

    Otherwise argparse would take the value for a flag.
    """
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in _SIGNED:
            joined[-1] += f"={word}"
        else:
            flag, *value = word.partition("=")
            joined.append(_in_full(command, flag) + "".join(value))
    return joined


def _in_full(command: str, flag: str) -> str:
    for full, shortest in _SHORTEST.get(command, {}).items():
        if flag.startswith(shortest) and full.startswith(flag):
            return full
    return flag


def _examples(*examples: str, before: str = "") -> dict[str, Any]:
    epilog = before + "examples:\n" + "".join(f"  mnlqr {example}\n" for example in examples)
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter}


def _add(commands: Any, name: str, job: str, *examples: str, before: str = "") -> Parser:
    lines = [f"{name} {example}".strip() for example in examples]
    parser: Parser = commands.add_parser(
        name,
        help=job,
        description=f"{job[0].upper()}{job[1:]}.",
        **_examples(*lines, before=before),
    )
    return parser


def _add_overrides(parser: Parser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="OVERRIDE", help="KEY=VALUE, as in Hydra")
    parser.add_argument(
        "--config-dir", "-cd", type=Path, metavar="DIR", help="a folder with your own config groups"
    )


def _add_reuse(parser: Parser) -> None:
    parser.add_argument(
        "--reuse",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="copy the rows that the runs under DIR have, and compute only the others",
    )


def _add_json(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _add_results(parser: Parser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="PATH", help="runs, or folders above")
    metrics = "suboptimality, gain_error, unstable, ever_unstable, regret, cost or another column"
    add("--metric", metavar="NAME", help=metrics)
    add("--statistic", metavar="NAME", help="median (default), mean, or a quantile such as q99")
    add("--pool", action="append", metavar="KEY", help="count its values as further samples")
    add(
        "--tune-by",
        metavar="METRIC[:STATISTIC][:max]",
        help="what chooses a tuned run's values; with max, more is better",
    )
    add("--label", action="append", metavar="OLD=NEW", help="rename a method, a key or a metric")
    _add_where(parser, "only the results with one of those values")
    add("--iteration", type=int, metavar="N", help="report that iteration, and not the last")


def _add_where(parser: Parser, job: str) -> None:
    parser.add_argument("--where", action="append", metavar="KEY=A,B", help=job)


def _run(commands: Any) -> None:
    parser = _add(
        commands,
        "run",
        "run an experiment or a sweep, and store every iteration",
        'method=pi data.M=30 "seed=range(25)"',
        'method=pi,si,pg iterations=250 "seed=range(25)"',
        'system=plant.yaml method=weighted_si "observers=[si]"',
        '--config-dir my simulator=saturating simulator.limit=0.5,1 "metrics=[simulated_cost]"',
        'system=laplacian data=online method=ce,adaptive_si "seed=range(100)"',
        "experiment=benchmark",
        "--config-dir my method=mine,si,ce --reuse outputs",
        "experiment=tuning hydra/launcher=joblib",
        before=_RUN_KEYS,
    )
    _add_overrides(parser)
    _add_reuse(parser)
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="accepted; a sweep implies it"
    )
    parser.add_argument(
        "-c", "--cfg", choices=("job", "hydra", "all"), help="only print the config"
    )
    parser.add_argument("-p", "--package", metavar="KEY", help="with --cfg: only this part of it")
    parser.add_argument("--resolve", action="store_true", help="accepted; --cfg job is resolved")


def _list(commands: Any) -> None:
    parser = _add(
        commands,
        "list",
        "print a line for each run: its date, its state, and the keys in which it differs",
        "",
        "outputs --where method=mine",
    )
    parser.add_argument("paths", nargs="*", type=Path, metavar="DIR", help="default: outputs")
    _add_where(parser, "only the runs that have one of those values")
    _add_json(parser)


def _plot(commands: Any) -> None:
    parser = _add(
        commands,
        "plot",
        "draw the figures of stored results",
        "outputs",
        "outputs/first outputs/second --format pdf --out paper/figures",
        "outputs/noise --x system.additive_std --width column --format pdf",
    )
    _add_results(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: figures/ in the first PATH"
    )
    parser.add_argument("--format", choices=FORMATS, default="png", help="default: png")
    parser.add_argument(
        "--x",
        default="samples",
        metavar="KEY",
        help="samples (default), iterations, or a swept key, for the final values against it",
    )
    for flag in ("--xscale", "--yscale"):
        parser.add_argument(flag, choices=("log", "linear"))
    parser.add_argument(
        "--width", metavar="INCHES", help="of the figure: a number, column (3.5) or page (7.16)"
    )
    parser.add_argument("--style", metavar="NAME", help="a Matplotlib style, or an .mplstyle file")
    parser.add_argument("--title", default="", metavar="TEXT", help="above the figure")


def _summary(commands: Any) -> None:
    job = "print the summary table of stored results"
    parser = _add(
        commands,
        "summary",
        job,
        "outputs",
        "outputs/first --json",
        "outputs --where method=mine,si --where system=satellite --iteration 100",
        "outputs/benchmark --format latex",
        "outputs/noise --rows system.additive_std --against ce",
        'outputs/plants --pool system.seed --statistic q90 --label "ce=least squares"',
    )
    _add_results(parser)
    parser.add_argument("--against", metavar="METHOD", help="show ratios to it, paired by seed")
    parser.add_argument("--rows", metavar="KEY", help="system, method or a swept key")
    parser.add_argument("--columns", metavar="KEY", help="the same; default: method")
    forms = parser.add_mutually_exclusive_group()
    _add_json(forms)
    forms.add_argument(
        "--format",
        choices=("markdown", "latex", "csv"),
        help="print the table of conditions by methods",
    )


def _reproduce(commands: Any) -> None:
    parser = _add(
        commands,
        "reproduce",
        "run the paper's experiments and check its claims, or run a preset and write its report",
        "",
        "--quick --out outputs/quick",
        "--config-dir my experiment=paper --out outputs/paper",
        "experiment=stress --reuse outputs",
    )
    _add_overrides(parser)
    _add_reuse(parser)
    parser.add_argument("--quick", action="store_true", help="a smaller version of the paper")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in outputs/")


def _resume(commands: Any) -> None:
    parser = _add(
        commands,
        "resume",
        "finish an interrupted run, sweep or reproduction, or extend a finished one",
        "outputs/first",
        "outputs/first iterations=10000",
        'outputs/first "seed=range(200)"',
        "outputs/from-cluster hydra/launcher=basic",
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="OVERRIDE",
        help='iterations=N, "seed=range(N)", threads=N or hydra/launcher=NAME',
    )


def _rerun(commands: Any) -> None:
    parser = _add(
        commands,
        "rerun",
        "compute a run again with its stored code, and say whether the rows agree",
        "outputs/first --out outputs/check",
        "from-the-authors --out check hydra/launcher=joblib",
        before=_EXECUTES_CODE,
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "overrides", nargs="*", metavar="OVERRIDE", help="threads=N or hydra/launcher=NAME"
    )
    parser.add_argument("--out", type=Path, metavar="NEW", help="default: a new folder in outputs/")


def _trace(commands: Any) -> None:
    parser = _add(
        commands,
        "trace",
        "replay one seed of a run, and write its states and inputs as a table or a figure",
        "outputs/online --seed 17 --where method=ce --out seed17.png",
        "outputs/first --seed 3 --iteration 40 --out seed3.csv",
        before=_EXECUTES_CODE,
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR")
    add("--seed", type=int, metavar="N", help="needed if the run has several")
    add("--out", type=Path, metavar="FILE", required=True, help="csv, tsv, parquet, png, pdf, svg")
    _add_where(parser, "choose one point of a sweep")
    add("--iteration", type=int, metavar="N", help="only the rollouts of that iteration")


def _solve(commands: Any) -> None:
    parser = _add(
        commands,
        "solve",
        "find the optimal gain (u = Kx) of a known system, or score your own",
        "satellite",
        'plant.yaml --gain "[0.5 -0.75]" --json',
        "satellite --gain fit.json",
        "network size=100 R=10",
    )
    parser.add_argument("system", metavar="SYSTEM", help="a built-in name or a system file")
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help="changes to the system")
    parser.add_argument("--gain", metavar="K", help="a matrix, or a JSON file with the key K")
    parser.add_argument(
        "--solver", choices=("newton", "sdp"), default="newton", help="default: newton"
    )
    _add_json(parser)


def _simulate(commands: Any) -> None:
    parser = _add(
        commands,
        "simulate",
        "write data.M trajectories of data.T transitions under K0, as a log for fit",
        "data.M=100 data.r_nu=0.5 --out log.csv",
        "system=plant.yaml system.additive_std=0.1 data.M=1 data.T=100000 --out log.parquet",
    )
    _add_overrides(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a new .csv, .tsv or .parquet file"
    )


def _fit(commands: Any) -> None:
    parser = _add(
        commands,
        "fit",
        "find a gain (u = Kx) and a controller from logged trajectories, with no model",
        "log.csv",
        'monday.csv tuesday.csv --Q "[10 1]" --R 0.5 --plot fit.png',
        "rig.csv --states angle,rate --inputs torque --operating-point auto --json",
        'rig.csv --operating-point auto --track angle --limits "[-2 2]" --export loop.h',
    )
    formats = "CSV or other text, Parquet, .xlsx, .mat, .npz"
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help=formats)
    _log_flags(parser.add_argument_group("reading the log").add_argument)
    _design_flags(parser.add_argument_group("the model and the loop").add_argument)

    output = parser.add_argument_group("output")
    for flag, name, job in (
        ("--export", "NAME.h", "write the whole loop to a new C header"),
        ("--plot", "FILE", "draw diagnostics to this .png, .pdf or .svg file"),
        ("--save-system", "FILE", "write the model to a new .yaml or .json"),
    ):
        output.add_argument(flag, type=Path, metavar=name, help=job)
    _add_json(output)


def _log_flags(add: Callable[..., Any]) -> None:
    add(
        "--states", metavar="A,B", help="the state columns, by name or number; default: x1, x2, ..."
    )
    add("--inputs", metavar="A,B", help="the input columns; default: u1, u2, ...")
    add(
        "--disturbances", metavar="A,B", help="columns that act on the plant, but are not commanded"
    )
    add("--time", metavar="NAME", help="the time column, or none")
    add("--trajectory", metavar="NAME", help="the trajectory column, or none")
    add("--next", metavar="A,B", help="the next states, if each row is a transition; or none")
    add("--from", dest="start", type=float, metavar="T", help="use the log from this time on")
    add("--to", dest="end", type=float, metavar="T", help="and up to this time")
    add("--every", type=int, default=1, metavar="N", help="take every Nth sample of held inputs")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, where that is in doubt")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , where the file leaves doubt")

    add("--validate", type=Path, metavar="LOG", help="score the model's predictions on this log")
    for role in COLUMN_ROLES:
        metavar = "A,B" if role in ("states", "inputs", "disturbances", "next") else "NAME"
        add(f"--validate-{role}", metavar=metavar, help=f"its --{role}, if that differs")


def _design_flags(add: Callable[..., Any]) -> None:
    add(
        "--Q",
        default="1",
        help="the state weight: a number, a diagonal, a matrix or auto; default: 1",
    )
    add("--R", default="1", help="the input weight; auto is one over each variance; default: 1")
    add("--N", help="the cross weight, for a cost with 2x'Nu; default: 0")
    add("--operating-point", metavar="Z", help="auto, or the states and then the inputs")
    add("--track", metavar="A,B", help="the states that follow a setpoint, with no steady error")
    add("--limits", metavar="LIMITS", help='of the inputs: "[LOW HIGH]", or such a row for each')
    against = "how hard the servo works against loads, at the price of jitter; default: 1"
    add("--stiffness", type=float, default=1.0, metavar="S", help=against)
    add("--memory", default="auto", metavar="N", help="hidden states: auto (default), none or N")
    add("--delay", default="auto", metavar="N", help="of the inputs, in steps: auto (default) or N")
    methods = "robust_si (default), ce, weighted_si, weighted_pi, si or pi"
    add("--method", default="robust_si", metavar="NAME", help=methods)

"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
from typing import NoReturn

from .. import __version__
from .._errors import InputError, unknown_name


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _add_problem(parser: argparse.ArgumentParser, several: bool = False) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file (TOML)")
    group = parser.add_argument_group("overrides of the problem file")
    action, more = ("append", "; several may be joined by commas") if several else ("store", "")
    kinds = "parallel, sequential, switch, superposition or general"
    group.add_argument("--strategy", metavar="KIND", action=action, help=kinds + more)
    group.add_argument("--uses", metavar="N", type=int, help="channel uses in one run")
    group.add_argument("--bound", metavar="NAME", action=action, help="sld, holevo or nh" + more)
    group.add_argument("--energy", metavar="E", type=float, help="the energy budget")
    group.add_argument("--memory", metavar="D", type=int, help="the dimension kept between uses")
    for flag, text in (
        ("identical", "one control for all steps"),
        ("unitary", "unitary controls only"),
    ):
        group.add_argument(
            f"--{flag}-controls", action="store_true", default=None, help=f"with --memory: {text}"
        )
    group = parser.add_argument_group("solving")
    group.add_argument("--solver", metavar="NAME", help="native, qics, clarabel, scs or mosek")
    group.add_argument(
        "--method", metavar="NAME", help="with --memory: descent (default) or alternating"
    )
    if not several:
        group.add_argument(
            "--checkpoint",
            metavar="FILE",
            help="with --memory: keep progress here, not in the cache",
        )
    _add_seed(parser)


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", metavar="S", type=int, default=0, help="of all random choices")


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write")
    parser.add_argument("--force", action="store_true", help="overwrite earlier results there")


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="qcombopt",
        description="Optimal multi-parameter quantum sensing protocols, from bound to circuit.",
        epilog="Exit status: 0 done, 2 bad input or a stated limit, 1 failed solve or validation.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"qcombopt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        added.add_argument("--json", action="store_true", help="print one JSON object")
        return added

    _add_problem(command("bound", "the best precision of a class of strategies"))

    design = command("design", "design a circuit and its estimator, and export them")
    _add_problem(design)
    _add_folder(design)
    group = design.add_argument_group("short circuits (any of these turns on gate-level design)")
    group.add_argument("--max-cx", metavar="N", type=int, help="the most CX gates")
    group.add_argument("--qubits", metavar="N", type=int, help="the most qubits")
    group.add_argument(
        "--cx-error", metavar="E", type=float, help="depolarizing probability of a CX"
    )
    group.add_argument("--backend", metavar="NAME", help="a fake IBM backend, such as fake_torino")
    group = design.add_argument_group("tuning a gate-level design")
    group.add_argument(
        "--sensors", metavar="Q", type=int, nargs="+", help="the backend's probe qubits"
    )
    group.add_argument(
        "--effort", metavar="X", type=float, default=1.0, help="scale the search's length"
    )

    validate = command("validate", "run a bundle on Aer and check its claims")
    validate.add_argument("bundle", metavar="DIR")
    validate.add_argument("--shots", metavar="N", type=int, default=200_000)
    _add_seed(validate)

    estimate = command("estimate", "turn measured counts into parameter values")
    estimate.add_argument("bundle", metavar="DIR")
    estimate.add_argument("counts", metavar="COUNTS", help="JSON, CSV, or one shot a line")
    estimate.add_argument("--method", metavar="NAME", default="auto", help="auto, linear or ml")
    estimate.add_argument(
        "--reverse-bits", action="store_true", help="bit 0 comes first in the file"
    )

    sweep = command("sweep", "bounds over a range of settings, to CSV and a plot")
    _add_problem(sweep, several=True)
    _add_folder(sweep)
    sweep.add_argument(
        "--vary",
        metavar="NAME=START:STOP:COUNT",
        action="append",
        required=True,
        help="a parameter, constant, time, uses, energy or memory; or NAME=A,B,C; repeatable",
    )
    sweep.add_argument(
        "--workers", metavar="N", type=int, help="local processes (default: all cores)"
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")

    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands.choices:
        raise unknown_name("command", arguments[0], commands.choices)
    return parser.parse_args(arguments)

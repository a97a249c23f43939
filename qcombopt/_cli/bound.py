"""qcombopt bound"""

from argparse import ArgumentParser, Namespace

from .shared import add_problem, overrides, picked, show

SUMMARY = "the best precision of a class of strategies"


def add_arguments(parser: ArgumentParser) -> None:
    add_problem(parser)


def run(options: Namespace) -> int:
    from .._lab.solve import solve
    from .._model.problem_file import load_problem
    from .checkpoints import resumable

    problem = load_problem(options.problem, **overrides(options))
    with resumable(problem, options) as checkpoint:
        strategy = solve(
            problem, checkpoint=checkpoint, **picked(options, "solver", "method", "seed")
        )
    show(strategy, options)
    return 0

"""qcombopt estimate"""

import sys
from argparse import ArgumentParser, Namespace

from .shared import picked, show

SUMMARY = "turn measured counts into parameter values"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="DIR")
    parser.add_argument("counts", metavar="COUNTS", help="JSON, CSV, or one shot a line")
    parser.add_argument("--method", metavar="NAME", default="auto", help="auto, linear or ml")
    parser.add_argument("--reverse-bits", action="store_true", help="bit 0 comes first in the file")


def run(options: Namespace) -> int:
    from .._estimation.estimate import estimate
    from .._storage.bundle import read_bundle

    experiment = read_bundle(options.bundle)
    result = estimate(experiment, options.counts, **picked(options, "method", "reverse_bits"))
    show(result, options)
    for warning in result.warnings * options.json:
        print(f"qcombopt: warning: {warning}", file=sys.stderr)
    return 0

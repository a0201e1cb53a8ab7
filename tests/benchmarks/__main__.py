"""Run the benchmarks. The exit status is 1 if results disagree or a goal is missed."""

import argparse
import sys

from .measure import CORES
from .report import Report
from .sections import SECTIONS


def main() -> int:
    sections = {module.__name__.rpartition(".")[2]: module for module in SECTIONS}
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; default all"
    )
    parser.add_argument(
        "--only", action="append", metavar="CASE", help="run just this case; may be repeated"
    )
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in sections]:
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(sections)}")

    report = Report(args.only)
    print(f"{CORES} cores")
    for name in args.sections or sections:
        print(f"\n== {name}: {sections[name].__doc__.splitlines()[0]}", flush=True)
        sections[name].run(report)

    if unknown := [case for case in report.only if case not in report.cases]:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(report.cases)}")
    print("\n" + ("\n".join(f"MISSED {miss}" for miss in report.missed) or "Nothing missed."))
    return 1 if report.missed else 0


if __name__ == "__main__":
    sys.exit(main())

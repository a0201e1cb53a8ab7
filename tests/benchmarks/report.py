"""The table of figures and goals, and the record of what was missed."""

from collections.abc import Sequence


class Report:
    """Prints rows as they come, under the heading of their case."""

    def __init__(self, only: Sequence[str] | None = None) -> None:
        self.only = list(only or ())
        self.cases: list[str] = []
        self.missed: list[str] = []

    def case(self, name: str) -> bool:
        """Whether this case is to run; if so, print its heading."""
        self.cases.append(name)
        wanted = not self.only or name in self.only
        if wanted:
            print(f"\n{name}", flush=True)
        return wanted

    def row(
        self,
        label: str,
        figure: float,
        unit: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        note: str = "",
    ) -> None:
        """Print a figure, and its goal and verdict if it has a bound. NaN meets no goal."""
        goals = {}
        if at_least is not None:
            goals[f">= {_number(at_least)}"] = figure >= at_least
        if at_most is not None:
            goals[f"<= {_number(at_most)}"] = figure <= at_most
        goal, met = ", ".join(goals), all(goals.values())
        verdict = "" if not goals else "ok" if met else "MISSED"
        line = f"  {label:<32}{_number(figure):>12} {unit:<8}{goal:<10} {verdict:<7}{note}"
        print(line.rstrip(), flush=True)
        if not met:
            self.missed.append(f"{self.cases[-1]}, {label}: {_number(figure)}, goal {goal}")

    def skip(self, label: str, reason: str) -> None:
        """Print why there is no figure."""
        print(f"  {label:<32}{'-':>12} {reason}", flush=True)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

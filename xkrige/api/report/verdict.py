"""A few plain sentences on how far a map can be trusted, each from a measured figure."""

import math
from typing import Literal, NamedTuple

import numpy as np

from xkrige.api.report.evidence import Evidence
from xkrige.api.report.remake import Remake
from xkrige.model import status
from xkrige.plot.tables import figure

#: With fewer samples than this, the figures are themselves uncertain.
_FEW = 30
_UNSURE = status.DRIFT_REDUCED | status.STABILISED | status.UNSAMPLED_CLASS
_FATES = {
    "keep": "The map honours them, so check them for mistakes.",
    "downweight": "The map gives them little weight.",
    "drop": "The map and these figures leave them out.",
}


class Finding(NamedTuple):
    """A short judgement, and the figures behind it."""

    tone: Literal["good", "care", "poor"]
    headline: str
    detail: str


def verdict(evidence: Evidence, remake: Remake, remote: float | None, units: str) -> list[Finding]:
    """Return the findings. `remote` is the share of the map that lies far from all samples."""
    attrs = evidence.validation.attrs
    findings = [_accuracy(evidence, f" {units}".rstrip()), _intervals(attrs)]
    count = attrs["krige_count"]
    if count < _FEW:
        detail = f"With only {count} to test, these figures are themselves rough."
        findings.append(Finding("care", "There are few samples.", detail))
    bias = attrs["krige_bias"]
    if abs(bias) > max(0.1, 2 / math.sqrt(count)) * attrs["krige_rmse"] > 0:
        headline = f"The estimates run {'high' if bias > 0 else 'low'}."
        findings.append(Finding("care", headline, f"They do so by {figure(abs(bias))} on average."))
    if remote is not None and remote >= 0.1:
        detail = (
            f"{remote:.0%} of it lies farther from a sample than nearly all samples lie from their "
            "neighbours. The figures above do not hold there: go by the standard deviation."
        )
        findings.append(Finding("care", "Part of the map is far from the samples.", detail))
    if outliers := len(evidence.fit.outliers):
        headline = f"{outliers:,} {'sample disagrees' if outliers == 1 else 'samples disagree'}"
        fate = _FATES[evidence.fit.outlier_treatment]
        findings.append(Finding("care", f"{headline} with those nearby.", fate))
    if (unsure := float(np.mean(remake.flags & _UNSURE > 0))) > 0:
        share = f"{unsure:.0%}" if unsure >= 0.01 else "Under 1%"
        detail = f"{share} of it could not be kriged as was asked. The map of flags shows where."
        findings.append(Finding("care", "Part of the map is flagged.", detail))
    if remake.obstacle is not None:
        detail = "The last section says why. The figures hold only if these are its samples."
        findings.append(
            Finding("care", "The map could not be checked against the samples.", detail)
        )
    return findings


def _accuracy(evidence: Evidence, units: str) -> Finding:
    attrs = evidence.validation.attrs
    if not evidence.spread > 0:
        return Finding("care", "The samples do not vary.", "There is no pattern to test.")
    explained = 1 - (attrs["krige_rmse"] / evidence.spread) ** 2
    share = "none" if explained < 0.005 else f"{min(explained, 0.99):.0%}"
    detail = (
        f"A sample that is hidden and estimated from the others is missed by "
        f"{figure(attrs['krige_mae'])}{units} on average. The map accounts for {share} of the "
        "variation from place to place."
    )
    if explained >= 0.7:
        return Finding("good", "The map predicts well near the samples.", detail)
    if explained >= 0.3:
        return Finding("care", "The map shows the broad pattern, but not the detail.", detail)
    if explained >= 0.05:
        return Finding("poor", "The map is little better than the samples' average.", detail)
    return Finding("poor", "The map is no better than the samples' average.", detail)


def _intervals(attrs: dict[str, float]) -> Finding:
    count = attrs["krige_count"]
    overall, calm, rough = (attrs[f"krige_coverage{part}"] for part in ("", "_calm", "_rough"))
    detail = (
        f"Its 95% intervals held the hidden value {overall:.0%} of the time: {calm:.0%} where the "
        f"values are calm, and {rough:.0%} where they are rough."
    )
    if overall < 0.95 - _chance(count):
        tone: Literal["care", "poor"] = "poor" if overall < 0.85 else "care"
        return Finding(tone, "The map understates its uncertainty.", detail)
    if min(calm, rough) < 0.95 - _chance(count / 5) - 0.02:
        return Finding("care", "The map understates its uncertainty in places.", detail)
    if overall > 0.95 + _chance(count) or attrs["krige_msse"] < 0.4:
        return Finding("care", "The map overstates its uncertainty.", detail)
    return Finding("good", "The stated uncertainty is about right.", detail)


def _chance(count: float) -> float:
    """Return how far chance moves the coverage of so many intervals, but at least 2 points."""
    return max(2 * math.sqrt(0.95 * 0.05 / count), 0.02)

"""Run one job on xkrige and its peers, and compare their speed and their results.

Speed. xkrige always runs the whole job. A slow peer runs a window of it: consecutive targets from
the middle, which on a grid are whole rows, so that a peer's caches see what they would in the whole
job. A first run on a few targets measures the peer's set-up. The window then grows until the time
beyond the set-up reaches half of the budget, and half of the set-up. Only that extra time is scaled
up to the whole job, so a peer pays for its set-up once, as xkrige does.

Agreement. Estimates and variances are compared on the peer's last window, against that peer's own
tolerance. Two kinds of target have no single right answer and are left out, with their share
printed: those whose last neighbour ties in distance with the next sample, and those that xkrige
flags in ``status``, as where it drops drift terms that the neighbours cannot determine. So
are those at which the peer's adapter knows it to be inexact.
"""

from collections.abc import Sequence
from types import ModuleType

import numpy as np
from scipy.spatial import KDTree

from . import subject
from .job import Job, Result
from .peers import PEERS
from .report import Report

FIRST_WINDOW = 8
TIE = 1e-9  # the relative difference under which two distances count as equal

FAR_FIELD_BOUND = 1e-7
"""The error that xkrige allows itself with all samples."""


def race(
    report: Report,
    job: Job,
    *,
    budget: float,
    peers: Sequence[ModuleType] = PEERS,
    in_full: Sequence[ModuleType] = (),
) -> dict[str, float]:
    """Print rates and agreement, and return xkrige's speed over that of each peer that ran.

    A peer's window is to take about ``budget`` seconds; the peers ``in_full`` run every target.
    """
    total = len(job.targets)
    ours, mended = subject.krige(job)
    report.row("xkrige", total / ours.seconds, "cells/s", note=f"{total:,} cells")

    ratios = {}
    for peer in peers:
        if reason := peer.refusal(job) if peer.installed() else "not installed":
            report.skip(peer.NAME, reason)
            continue
        cells, theirs, seconds = run_peer(peer, job, np.inf if peer in in_full else budget)
        ratio = ratios[peer.NAME] = seconds / ours.seconds
        note = f"{len(theirs.estimate):,} cells; xkrige is {ratio:,.1f} times as fast"
        report.row(peer.NAME, total / seconds, "cells/s", note=note)

        left_out = {"tied": tied(job.window(cells)), "flagged": mended[cells]}
        if hasattr(peer, "inexact"):
            left_out["inexact in the peer"] = peer.inexact(job.window(cells))
        shares = [f"{100 * mask.mean():.2g}% {why}" for why, mask in left_out.items() if mask.any()]
        kept = ~np.any(list(left_out.values()), axis=0)
        errors = differences(job, ours.estimate[cells], ours.variance[cells], theirs)[kept]
        report.row(
            "  largest difference",
            errors.max() if errors.size else np.nan,
            at_most=max(peer.TOLERANCE, FAR_FIELD_BOUND if job.neighbors == "all" else 0),
            note=f"left out: {', '.join(shares)}" if shares else "",
        )
    return ratios


def run_peer(peer: ModuleType, job: Job, budget: float) -> tuple[slice, Result, float]:
    """The peer's last window, its result there, and the seconds that the whole job would take."""
    total = len(job.targets)

    def run(size: int) -> tuple[slice, Result]:
        cells = slice((total - size) // 2, (total + size) // 2)
        return cells, peer.krige(job.window(cells))

    size = min(FIRST_WINDOW, total)
    cells, result = run(size)
    set_up, extra = result.seconds, 0.0
    wanted = max(budget, set_up)
    while size < total and extra < wanted / 2:
        growth = np.inf if budget == np.inf else np.clip(wanted / max(extra, 1e-3), 2, 32)
        size = int(min(size * growth, total))
        cells, result = run(size)
        set_up = min(set_up, result.seconds)  # the first run may also have loaded libraries
        extra = result.seconds - set_up
    return cells, result, set_up + extra * total / size


def tied(job: Job) -> np.ndarray:
    """Which targets have more than one set of nearest samples."""
    if job.neighbors == "all":
        return np.zeros(len(job.targets), bool)
    ranks = [job.neighbors, job.neighbors + 1]
    last, following = KDTree(job.samples).query(job.points, ranks, workers=-1)[0].T
    return following - last <= TIE * last


def differences(job: Job, estimate: np.ndarray, variance: np.ndarray, other: Result) -> np.ndarray:
    """The larger of each target's two relative differences; NaN if either side has no answer.

    The units are the spread of the values and the sill, or the result itself where it is larger.
    """
    return np.maximum(
        abs(other.estimate - estimate) / np.maximum(job.values.std(), abs(estimate)),
        abs(other.variance - variance) / np.maximum(job.sill, variance),
    )

"""A cross-validation's scores in words, and its view in a notebook."""

import xarray as xr

from xkrige.plot.tables import figure, html_table

SCORES = {
    "count": "samples",
    "bias": "bias",
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "msse": "mean squared z-score (ideally 1)",
    "coverage": "coverage of 95% intervals",
    "coverage_calm": "  in the calmest fifth",
    "coverage_rough": "  in the roughest fifth",
    "crps": "continuous ranked probability score",
    "accuracy": "accuracy",
    "baseline_accuracy": "  of the commonest class",
    "brier": "Brier score",
    "baseline_brier": "  of the classes' shares",
}


def score_rows(validation: xr.Dataset) -> dict[str, str]:
    """Return the name and the text of each score that a cross-validation has."""
    rows = {}
    for name, text in SCORES.items():
        score = validation.attrs.get(f"krige_{name}")
        if score is None:
            continue
        label = "… " + text.strip() if text.startswith(" ") else text[0].upper() + text[1:]
        if "coverage" in name or "accuracy" in name:
            rows[label] = f"{score:.1%}"
        else:
            rows[label] = f"{score:,}" if name == "count" else figure(score)
    return rows


def scores_html(validation: xr.Dataset) -> str | None:
    """Return a cross-validation's scores as a table, or None for any other Dataset."""
    rows = score_rows(validation)
    if not rows:
        return None
    value = validation.attrs.get("krige_value", "")
    caption = f"Cross-validation of {value} ({validation.attrs.get('krige_folds', '')})"
    return html_table(caption, rows.items())

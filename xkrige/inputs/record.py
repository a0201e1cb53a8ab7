"""The options that a result records as JSON, since its other attributes do not state them."""

import json

from xkrige.inputs.options import Options

RECORD_ATTR = "krige_options"


def record_options(options: Options) -> dict[str, str]:
    """Return the attribute from which a call can be repeated, unless it would be empty.

    Shapes and functions are too large to store, or are code. Only their use is noted.
    """
    z_scale = options.z_scale
    recorded = {
        "covariates": options.covariates,
        "categorical": options.categorical,
        "secondary": options.secondary,
        "censored": options.censored,
        "by": options.by,
        "z": options.z,
        "z_scale": None if z_scale is None else (z_scale[0].isoformat(), z_scale[1]),
        "extensive": options.extensive,
        "support": None if options.support == "point" else options.support,
        "drift": bool(options.functions),
        "gradients": options.gradients is not None,
        "kernel": options.kernel is not None,
        "mask": options.mask is not None,
    }
    used = {k: v for k, v in recorded.items() if v is not None and v is not False and v != ()}
    return {RECORD_ATTR: json.dumps(used, default=str)} if used else {}

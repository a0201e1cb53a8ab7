"""Adapters for the other packages. Each is a module with:

``NAME``
    The package's name.
``TOLERANCE``
    How far its results may stray from exact ones: rounding, unless it gives a reason.
``installed()``
    Whether it is here.
``refusal(job)``
    Why it cannot run the job, or None.
``krige(job)``
    A ``Result`` on all cores, timed from ready arrays and including the search index.
``inexact(job)``, optionally
    A mask of the targets at which it is known to exceed its tolerance.
"""

from . import boitata, gstat, krigekit, pykrige

PEERS = [krigekit, boitata, pykrige, gstat]

"""The sections of the benchmark, in running order.

A section is a module with a ``run(report)``. It takes its name from the module and its title from
the docstring's first line, and runs each case only ``if report.case(name)``.
"""

from . import (
    amounts,
    blocks,
    classes,
    cliffs,
    compile,
    default,
    features,
    fitting,
    partitions,
    reading,
    scale,
    simulation,
    sources,
    threads,
    workloads,
)

SECTIONS = [
    default,
    workloads,
    cliffs,
    compile,
    threads,
    scale,
    partitions,
    reading,
    blocks,
    fitting,
    features,
    amounts,
    classes,
    simulation,
    sources,
]

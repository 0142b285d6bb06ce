"""The measures of the `threshold` engine."""

from __future__ import annotations

from metasim.measures.variable import Variable

MEASURES = {
    "critical": Variable("critical value of the control"),
    "reproduction_number": Variable("basic reproduction number"),
    "relative": Variable("critical value over that with no mobility"),
    "estimate": Variable("quick estimate of the critical value, over that with no mobility"),
    "hotspots": Variable("leading eigenvector, adding up to 1", ("node",)),
    "invasion": Variable("global invasion threshold R*"),
    "critical_mobility": Variable("mobility of the infected at which R* is 1"),
}
CAUTIONS = {
    "uncertain": "the largest eigenvalue could not be certified {where}, so the threshold is uncertain there; "
    "check it with a `markov` run on each side",
    "restless": "the disease-free system does not settle {where}, so there is no threshold there; use `at: initial`",
    "no_equilibrium": "the start of {run} is no equilibrium, since people change compartment or patch without the "
    "disease, so its threshold holds only at first; add `at: equilibrium` for the long run",
    "tied": "all nodes are equal as hotspots {where}, so they have no order; "
    "rank them by `population` or `degree` if you need one",
}

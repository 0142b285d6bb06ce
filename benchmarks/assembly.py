"""How long each kernel takes to compile, and how much of its arithmetic is in vector instructions (x86-64).

It needs an empty METASIM_CACHE, since cached code cannot be inspected.
"""

import importlib
import re
import time

from benchmarks.harness import warmed
from metasim.execution.plan import make_plan

KERNELS = {
    "perron.leading": ("threshold", "mobility_sis", "cali"),
    "markov.iterate": ("markov", "seaird", "cali"),
    "ode.integrate": ("ode", "seaird", "cali"),
    "patches.simulate_patches": ("montecarlo", "seaird", "cali"),
    "people.simulate_people": ("montecarlo", "network_sirs", "puebla"),
}

for name, (engine, model, network) in KERNELS.items():
    start = time.perf_counter()
    warmed(make_plan({"model": model, "network": network, "runs": {engine: {}}}))
    seconds = time.perf_counter() - start
    module, function = name.split(".")
    code = "".join(
        getattr(importlib.import_module(f"metasim.engines.kernels.{module}"), function).inspect_asm().values()
    )
    kinds = re.findall(r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d*)([ps])d\b", code)
    print(
        f"`{name}`: {seconds:.0f} s to compile; "
        f"{kinds.count('p') / max(len(kinds), 1):.0%} of its arithmetic instructions are vector ones"
    )

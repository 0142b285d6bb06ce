"""How long the kernels take to compile, and then a new model. It needs an empty METASIM_CACHE."""

import time

from benchmarks.harness import warmed
from metasim.execution.plan import make_plan

SWEEP = {"start": 0.1, "stop": 0.3, "num": 16}


def seconds(engine: str, model: str, network: str, axis: str) -> float:
    start = time.perf_counter()
    warmed(make_plan({"model": model, "network": network, "sweep": {axis: SWEEP}, "runs": {engine: {}}}))
    return time.perf_counter() - start


if __name__ == "__main__":
    first = {
        "threshold": ("threshold", "seaird", "cali", "p_d"),
        "Markov": ("markov", "seaird", "cali", "p_d"),
        "ODE": ("ode", "seaird", "cali", "p_d"),
        "Monte Carlo on patches": ("montecarlo", "seaird", "cali", "p_d"),
        "on people": ("montecarlo", "network_sirs", "puebla", "beta"),
        "Gillespie on people": ("gillespie", "network_sirs", "puebla", "beta"),
    }
    print("Compiling, once:", ", ".join(f"{name} {seconds(*run):.0f} s" for name, run in first.items()))
    new = (seconds(engine, "contact_tracing", "puebla", "f") for engine in ("markov", "ode"))
    print("A new model (contact_tracing), with a short run: {:.2f} s by Markov, {:.2f} s by ODE".format(*new))

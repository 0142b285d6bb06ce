"""The shortcuts that the engines may take. Each is safe for every model, and the tests run it on and off.

leap         A deterministic run follows its slowest direction, where the path cannot decide the end.
early_end    A realization with `steps` ends once nothing that is measured can change.
presence     The people present in each patch are counted once, where they cannot change.
component    Only the first cases' component is solved, where nothing can happen outside it.
migrants     A run does not wait for migrants to mix, where that can change no total.
proportional A critical value follows from one eigenvalue, where the control only scales the new cases.
"""

ENABLED = frozenset({"leap", "early_end", "presence", "component", "migrants", "proportional"})


def allowed(name: str) -> bool:
    return name in ENABLED

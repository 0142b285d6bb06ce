"""`check`, `models`, `data list` and `init`: the commands that explain and compute nothing."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from metasim.config.model import MIXING_KINDS
from metasim.errors import InputError, Place, listing, suggest
from metasim.model.reading import builtin_models, model_spec
from metasim.readers.datasets import datasets
from metasim.resources import in_units

if TYPE_CHECKING:
    from metasim.batch.setup import Setup
    from metasim.execution.plan import Plan

_TEMPLATES = Path(__file__).parent / "templates"


def list_models() -> Iterator[str]:
    for name in builtin_models():
        spec = model_spec(name, Place())[1]
        yield f"{name:16} {spec.description}\n{'':16} {', '.join(spec.compartments)}; {spec.mixing.kind} mixing"


def model_text(name: str) -> str:
    return _builtin(name).read_text(encoding="utf-8")


def _builtin(name: str) -> Path:
    if name not in builtin_models():
        raise InputError("MODEL", f"unknown model '{name}'", suggest(name, builtin_models()))
    return builtin_models()[name]


def list_datasets() -> Iterator[str]:
    for dataset in datasets().values():
        state = (
            "built in"
            if not dataset.files
            else f"in {dataset.local_folder()}"
            if dataset.local_folder()
            else "not yet downloaded"
        )
        lines = [dataset.about, dataset.modelled, f"{dataset.credit}; licence: {dataset.licence}", state]
        yield f"{dataset.name:13} " + f"\n{'':14}".join(filter(None, lines))


def write_template(model: str, path: Path) -> None:
    _builtin(model)
    text = (_TEMPLATES / f"{model}.yaml").read_text(encoding="utf-8")
    heading = (
        f"# Run it:    metasim run {path.name}\n# Check it:  metasim check {path.name}\n"
        f"# The model and its parameters:  metasim models {model}\n"
    )
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(heading + text)
    except OSError as error:
        raise InputError(
            path, f"cannot write it: {str(error.strerror).lower()}", "choose another name with -o"
        ) from None


def explain(plan: Plan) -> Iterator[str]:
    from metasim.execution.chunks import count_chunks, storage
    from metasim.networks.describing import describe

    said: set[str] = set()
    for name, run in plan.runs.items():
        setup, analysis = run.setup, run.analysis
        sections = [(f"Model {setup.model.name}", list(_model(setup)))] if setup.model else []
        sections += [(f"Network {own.network.name}", describe(own.network)) for own in run.setups if own.network]
        sections += [(f"Strata {setup.strata.name}", list(_strata(setup)))] if setup.strata else []
        axes = [
            f"{axis}: {listing(analysis.grid.labels[axis])}"
            if axis in analysis.grid.labels
            else f"{axis}: {len(values):,} value(s) from {values[0]:g} to {values[-1]:g}"
            for axis, values in analysis.grid.axes.items()
        ]
        kind = analysis.attrs.get("analysis")
        size = f"{analysis.grid.size:,} point(s)" + (
            f", {kind}" if kind else f" × {analysis.first.realizations:,} realization(s)"
        )
        notes = [note for note in (*run.notes, *run.asides) if not (setup.network and note in setup.network.notes)]
        details = [
            *axes,
            *([f"parameters: {listed}"] if setup.model and (listed := ", ".join(_parameters(setup))) else []),
            f"variables: {', '.join(run.variables)}",
            *([f"from {setup.spec.start_date}, which is t = 0"] if setup.spec.start_date else []),
            *(f"credit: {credit}" for credit in dict.fromkeys(setup.credits) if credit),
            *notes,
        ]
        for heading, lines in [*sections, (f"Run {name} ({setup.spec.engine}): {size}", details)]:
            if (text := "\n  ".join([heading, *lines])) not in said:
                said.add(text)
                yield text
    seconds = sum(run.analysis.seconds for run in plan.runs.values())
    time = (
        f"{seconds / 3600:.1f} hours"
        if seconds > 5400
        else f"{seconds / 60:.0f} minutes"
        if seconds > 90
        else f"{max(seconds, 1):.0f} s"
    )
    yield (
        f"The experiment is valid: {count_chunks(plan):,} chunk(s), "
        f"a result of about {in_units(storage(plan)[0])}, very roughly {time} on one core."
    )


def _model(setup: Setup) -> Iterator[str]:
    model = setup.model
    assert model is not None
    names, mixing = model.compartments, model.mixing
    infected = [name for c, name in enumerate(model.shown) if c in model.infected]
    yield f"compartments: {', '.join(model.shown)}; infected: {', '.join(infected) or 'none'}"
    for t in (t for t in model.transitions if not t.hidden):
        targets = " or ".join(names[c] + f" ({share.text})" * (len(t.targets) > 1) for c, share in t.targets.items())
        cause = (
            f"at {t.rate.text}"
            if t.rate
            else "by contact with " + ", ".join(f"{names[c]} ({w.text})" for c, w in t.via.items())
        )
        if t.rate and t.counted:
            cause = f"{t.rate.text} people a step" + f", in the order {', '.join(t.order)}" * bool(t.order)
        cause += f", times the susceptibility {t.susceptibility.text}" if t.susceptibility else ""
        cause += f", after a stay of shape {t.shape.text}" if t.shape else ""
        yield f"{t.name}: {', '.join(names[c] for c in t.sources)} → {targets}, {cause}"
    mobility = ", ".join(
        f"{name} {quantity.text}" for name, quantity in zip(model.shown, mixing.mobility, strict=False)
    )
    scaling = (
        ""
        if "scaling" not in MIXING_KINDS[mixing.kind]
        else f", {'density' if mixing.density else 'frequency'} scaling"
    )
    yield f"mixing: {mixing.kind}{scaling}" + (f"; mobility: {mobility}" if mobility else "")
    for seeding in model.initial:
        place = ", ".join(seeding.at) if isinstance(seeding.at, tuple) else seeding.at
        place = ", ".join(filter(None, [place, *(f"{key} {group}" for key, group in seeding.group.items())]))
        yield f"start: {names[seeding.compartment]} = {seeding.amount.text} " + (
            f"people, at {place}" if place else "of every node"
        )


def _strata(setup: Setup) -> Iterator[str]:
    import numpy as np

    strata = setup.strata
    assert strata is not None
    people = setup.network.population if setup.network and len(strata.shares) > 1 else None
    shares = np.average(strata.shares, axis=0, weights=strata.people if people is None else people)
    yield "groups: " + listing(
        (f"{label} ({share:.1%})" for label, share in zip(strata.labels, shares, strict=True)), 20
    )
    if strata.contacts is None:
        yield "no contacts are given, so all groups meet alike"
        return
    for setting, contacts in zip(strata.settings, strata.contacts, strict=True):
        yield f"{setting}: {shares @ contacts.sum(axis=1):.3g} contacts a day"
    yield f"largest eigenvalue of all the contacts: {np.linalg.eigvals(strata.contacts.sum(axis=0)).real.max():.6g}"


def _parameters(setup: Setup) -> Iterator[str]:
    assert setup.model is not None
    for name, quantity in sorted(setup.parameters.reachable(setup.model.quantities()).items()):
        if quantity.text:
            known = setup.parameters.resolved(name)
            solved = known is not None and known.op == "number" and quantity.tree.op != "number"
            yield f"{name} = {quantity.text:.60}" + (f" = {known.value:.6g}" if known and solved else "")

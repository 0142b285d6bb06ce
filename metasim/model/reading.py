"""From a model file, and what an experiment changes in it, to a Model."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from metasim import limits
from metasim.config.fields import validated
from metasim.config.loader import read_yaml
from metasim.config.model import MIXING_KINDS, Avoidance, Cases, Initial, MixingSpec, ModelSpec, TransitionSpec
from metasim.config.parameters import is_by_group
from metasim.errors import InputError, Place, listing, suggest
from metasim.model.expressions import CONSTANTS, apply, number
from metasim.model.model import MixingSettings, Model, Seeding, Transition
from metasim.model.parameters import Quantity

_BUILTIN = Path(__file__).parent / "builtin"
_GIVE_WAY = ("seir", "covid")  # to a user's file of that name, which is what they meant in release 1.0.0


def builtin_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.yaml"))}


def model_spec(choice: str | ModelSpec, place: Place) -> tuple[str, ModelSpec, Place]:
    """The name, content and place of what `model:` refers to."""
    if isinstance(choice, ModelSpec):
        return "inline", choice, place
    builtin = builtin_models()
    if choice in builtin and not (choice in _GIVE_WAY and place.path(choice).is_file()):
        data, own = read_yaml(builtin[choice])[0], Place(f"built-in model {choice}")
    elif Path(choice).suffix or place.path(choice).exists():
        data, own = read_yaml(place.path(choice), place)
    else:
        raise InputError(place, f"unknown model '{choice}'", suggest(choice, builtin))
    return Path(choice).stem, validated(ModelSpec, data, own), own


def check_name(name: str, place: Place) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", name) or name in (*CONSTANTS, "t", "and", "or", "not"):
        cause = f"'{name}' cannot be the name of a parameter or axis"
        raise InputError(place, cause, "use letters, digits and _, and not t, pi or inf")


def read_parameters(given: Mapping[str, Any], place: Place) -> dict[str, Quantity]:
    for name in given:
        check_name(name, place / name)
    return {name: Quantity.read(value, place / name, name) for name, value in given.items()}


def build_model(
    name: str,
    spec: ModelSpec,
    place: Place,
    mixings: Sequence[tuple[MixingSpec, Place]] = (),
    initial: tuple[Initial, Place] | None = None,
) -> Model:
    """`mixings` replace single keys of the model's own, in order; `initial` replaces all of its own."""
    names = spec.compartments
    if repeated := [c for c in dict.fromkeys(names) if names.count(c) > 1]:
        raise InputError(place / "compartments", f"'{repeated[0]}' is listed twice", "keep one")
    if len(names) > limits.COMPARTMENTS:
        raise InputError(place / "compartments", f"more than the limit of {limits.COMPARTMENTS}", "merge some")
    parameters = read_parameters(spec.parameters, place / "parameters")
    transitions = [_transition(key, t, names, place / "transitions" / key) for key, t in spec.transitions.items()]
    return Model(
        name=name,
        place=place,
        compartments=tuple(names),
        transitions=tuple(transitions),
        mixing=_mixing([(spec.mixing, place / "mixing"), *mixings], names),
        initial=_initial(*(initial or (spec.initial, place / "initial")), names),
        control=spec.control,
        parameters=parameters,
        dead=tuple(_index(c, names, place / "dead") for c in spec.dead) if spec.dead else _dead(transitions),
    )


def _dead(transitions: list[Transition]) -> tuple[int, ...]:
    """Not where deaths are births too."""
    left = {c for transition in transitions for c in transition.sources}
    named = [t for t in transitions if t.name.casefold() in ("death", "deaths") and len(t.targets) == 1]
    return tuple({c for transition in named for c in transition.targets} - left)


def _index(name: str, names: list[str], place: Place) -> int:
    if name not in names:
        raise InputError(place, f"unknown compartment '{name}'", suggest(name, names))
    return names.index(name)


def _transition(name: str, spec: TransitionSpec, names: list[str], place: Place) -> Transition:
    def each(given: Mapping[str, float | str], key: str, label: str) -> dict[int, Quantity]:
        return {
            _index(c, names, place / key): Quantity.read(value, place / key / c, label.format(c) + f" '{name}'")
            for c, value in given.items()
        }

    sources = tuple(dict.fromkeys(_index(c, names, place / "from") for c in spec.sources))
    targets = each({spec.to: 1.0} if isinstance(spec.to, str) else spec.to, "to", "the share to {} in")
    if not targets:
        raise InputError(place / "to", "no compartment is named", "name one")
    rate = None if spec.rate is None else Quantity.read(spec.rate, place / "rate", f"the rate of '{name}'")
    via = each(spec.via or {}, "via", "the chance per contact with {} in")
    transition = Transition(name, sources, targets, rate, via)
    if spec.count is not None:
        count = Quantity.read(spec.count, place / "count", f"the count of '{name}'")
        return replace(transition, rate=count, counted=True, order=tuple(spec.order or ()))
    if spec.duration:
        mean, shape = (
            Quantity.read(getattr(spec.duration, key), place / "duration" / key, f"the {key} of '{name}'")
            for key in ("mean", "shape")
        )
        rate = Quantity(
            apply("divide", number(1), mean.tree), mean.place, f"the rate of '{name}'", f"1 / ({mean.text})"
        )
        return replace(transition, rate=rate, shape=shape)
    if spec.susceptibility is not None:
        factor = Quantity.read(spec.susceptibility, place / "susceptibility", f"the susceptibility in '{name}'")
        return replace(transition, susceptibility=factor)
    return transition


def _mixing(layers: list[tuple[MixingSpec, Place]], names: list[str]) -> MixingSettings:
    given: dict[str, Any] = {}
    places: dict[str, Place] = {"kind": layers[0][1]}
    for spec, place in layers:
        if spec.kind:  # a new kind drops the keys that it has no use for
            given = {key: value for key, value in given.items() if key in MIXING_KINDS[spec.kind]}
        for key in spec.model_fields_set:
            given[key], places[key] = getattr(spec, key), place / key
    given = {key: value for key, value in given.items() if value is not None}
    kind = given.pop("kind", "well_mixed")
    for key in sorted(given.keys() - MIXING_KINDS[kind]):
        users = listing(other for other, keys in MIXING_KINDS.items() if key in keys)
        raise InputError(places[key], f"`{kind}` mixing has no `{key}`", f"remove it, or use the kind {users}")

    mobility: list[Quantity] = []
    if isinstance(chances := given.get("mobility"), dict) and not is_by_group(chances):
        for name in chances:
            _index(name, names, places["mobility"] / name)
        if missing := [name for name in names if name not in chances]:
            raise InputError(places["mobility"], f"no mobility for {listing(missing)}", "give one to each")
        mobility = [Quantity.read(chances[c], places["mobility"] / c, f"the mobility of {c}") for c in names]
    elif chances is not None:
        mobility = [Quantity.read(chances, places["mobility"], "the mobility")] * len(names)
    elif "mobility" in MIXING_KINDS[kind]:
        raise InputError(places["kind"], f"`{kind}` mixing needs a mobility", "add `mobility: 0.5` to `mixing`")

    avoidance = given.get("avoidance")
    strength = avoidance.strength if isinstance(avoidance, Avoidance) else avoidance
    return MixingSettings(
        kind=kind,
        place=places["kind"],
        density=given.get("scaling") == "density",
        mobility=tuple(mobility),
        avoidance=None if strength is None else Quantity.read(strength, places["avoidance"], "the avoidance"),
        avoidance_in_people=isinstance(avoidance, Avoidance) and avoidance.unit == "people",
        random_flows=given.get("flows") == "random",
        weighted=given.get("weighted", False),
        population=given.get("population"),
    )


def _initial(given: Initial, place: Place, names: list[str]) -> tuple[Seeding, ...]:
    seedings = []
    for name, value in given.items():
        compartment, here = _index(name, names, place / name), place / name
        if not isinstance(value, Cases | list):
            seedings.append(Seeding(compartment, Quantity.read(value, here, f"the first share of {name}"), None, here))
            continue
        if compartment == 0:
            raise InputError(here, f"{name} holds everyone who is not put elsewhere", "remove it")
        listed = {here / k: cases for k, cases in enumerate(value)} if isinstance(value, list) else {here: value}
        for own, cases in listed.items():
            at = tuple(cases.at) if isinstance(cases.at, list) else cases.at
            at = (at,) if isinstance(at, str) and at not in ("random", "by_population") else at
            count = Quantity.read(cases.count, own / "count", f"the first count of {name}")
            group = {key: str(label) for key, label in (cases.model_extra or {}).items()}
            seedings.append(Seeding(compartment, count, at, own / "at", group))
    return tuple(seedings)

"""What the columns of a table are usually called, in English and Spanish."""

from __future__ import annotations

import re
import unicodedata

_SYNONYMS = {
    "origin": "origin source from src start home residence orig o i u node1 node_1 node_a id1 id_1 person1 "
    "person_1 person_a fromnodeid origen desde de fuente residencia nodo1 nodo_1 persona1 persona_1",
    "destination": "destination target to dst dest end work workplace d j v node2 node_2 node_b id2 id_2 person2 "
    "person_2 person_b tonodeid destino hacia hasta a nodo2 nodo_2 persona2 persona_2",
    "weight": "weight weights w flow flows trips count value commuters travellers travelers passengers volume "
    "ratio share duration seconds peso flujo flujos viajes viajeros pasajeros valor cantidad conteo duracion",
    "time": "time t timestamp tiempo hora instante",
    "id": "id code node label key tile_id geoid fips codigo cod clave nodo etiqueta identificador",
    "name": "name zone town city place patch district county municipality region person nombre zona ciudad "
    "lugar municipio comuna barrio distrito localidad persona",
    "population": "population pop people inhabitants residents poblacion pob habitantes residentes personas",
    "latitude": "latitude lat latitud",
    "longitude": "longitude lon long lng longitud",
    "date": "date day fecha dia",
    "step": "time t step timestep time_step days tiempo paso",
    "country": "country country_region location region place pais lugar",
    "confirmed": "confirmed cases total_cases cumulative_cases confirmed_cases casos confirmados "
    "casos_confirmados casos_acumulados acumulados",
    "recovered": "recovered recoveries total_recovered recuperados altas curados",
    "deaths": "deaths dead deceased total_deaths muertes muertos fallecidos defunciones decesos",
}
SYNONYMS = {role: frozenset(names.split()) for role, names in _SYNONYMS.items()}
SYNONYMS["when"] = SYNONYMS["date"] | SYNONYMS["step"]
_LIKELY = {  # these count only where a table has none of the above
    "origin": "h_geocode ori",
    "destination": "w_geocode",
    "weight": "s000 workers jobs amount pct percent percentage proportion fraction porcentaje trabajadores",
    "confirmed": "new_cases daily_cases new_confirmed casos_nuevos nuevos_casos",
    "recovered": "new_recovered daily_recovered",
    "deaths": "new_deaths daily_deaths",
}
_QUALIFIERS = re.compile(r"_(id|idx|index|code|node|zone|name)$|^(id|cod|codigo|nodo|zona|municipio)_(de_)?")
_TOTAL = re.compile(r"((grand|gran|row|column|sub)_?)?(totals?|totales|sum|suma)(_general)?")


def folded(name: str) -> str:
    """`Población total` as `poblacion_total`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return re.sub(r"\W+", "_", plain).strip("_")


def names_role(name: str, role: str) -> bool:
    plain = folded(name)
    if role in ("origin", "destination"):
        plain = plain if plain in SYNONYMS[role] else _QUALIFIERS.sub("", plain)
    elif role == "id":
        plain = re.sub(r"^(node|zone|patch|person)_", "", plain)
    elif role == "population":
        plain = re.sub(r"^total_|_total$|_?[0-9]{4}$", "", plain)
    return plain in SYNONYMS[role]


def may_name_role(name: str, role: str) -> bool:
    return names_role(name, role) or folded(name) in _LIKELY.get(role, "").split()


def is_total(label: str) -> bool:
    return len(label) < 20 and _TOTAL.fullmatch(folded(label)) is not None

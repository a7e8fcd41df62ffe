"""From GeoJSON, and all that can give it, to features."""

import json
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real

from labeld.shapes import STATIONS, Json, located, outlined
from labeld.v1.map_pb2 import Feature, Marker, Settings, ShortText, Size, Value

__all__ = ["STATIONS", "Columns", "Json", "features_of"]

# The names that a role's column usually has, the best first.
USUAL_NAMES = {
    "id": ["id"],
    "text": ["text", "name", "label", "title"],
    "weight": ["weight", "population", "pop_max"],
    **{
        name: [name]
        for name in [
            "priority",
            "width",
            "height",
            "lowest_zoom",
            "font_size",
            "marker_size",
            "style",
            "short_text",
            "must_show",
        ]
    },
}
NUMERIC = ["weight", "priority", "width", "height", "lowest_zoom", "font_size", "marker_size"]
MOST_SHORT_TEXTS = 4

Row = dict[str, object]


@dataclass(frozen=True)
class Columns:
    """The properties that have a role. One that is not named is found by its usual names."""

    id: str | None = None
    text: str | None = None
    weight: str | None = None
    priority: str | None = None


def features_of(
    data: object, columns: Columns, style: str, *, in_degrees: bool, settings: Settings | None = None
) -> Iterator[Feature]:
    """Features without a geometry are left out. Lines and areas stay whole where the settings ask."""
    if in_degrees and getattr(data, "crs", None) is not None and hasattr(data, "to_crs"):
        data = data.to_crs(4326)
    is_table, items = hasattr(data, "columns"), list(_items(data))
    rows = [{} if isinstance(item, Feature) else _row(item) for item in items]
    roles = _roles(columns, rows) if not all(isinstance(item, Feature) for item in items) else {}
    numbers: dict[str, int] = {}
    for number, (item, row) in enumerate(zip(items, rows, strict=True), start=1):
        if isinstance(item, Feature):
            feature = Feature(style=style)
            feature.MergeFrom(item)
            yield feature
            continue
        cells = {role: _cell(row, names) for role, names in roles.items()}
        geometry = item.get("geometry") if item.get("type") == "Feature" else item
        whole = outlined(geometry, settings or Settings(), style or str(cells.get("style") or ""))
        placed = whole or located(geometry, in_degrees=in_degrees)
        if placed is None:
            continue
        if "id" in roles and cells.get("id") is None and (is_table or columns.id):
            raise ValueError(f"the {roles['id'][0]!r} of feature {number} is empty")
        placed.id = _text(cells["id"] if cells.get("id") is not None else item.get("id", number))
        if numbers.setdefault(placed.id, number) != number:
            problem = f"features {numbers[placed.id]} and {number} have the same id {placed.id!r}"
            if is_table:
                raise ValueError(f"{problem}: name a column with id=, or call reset_index(drop=True)")
            warnings.warn(f"{problem}, so the later one replaces the earlier", stacklevel=2)
        placed.MergeFrom(_described(cells, row, roles))
        placed.style = style or placed.style
        yield placed


def _items(data: object) -> Iterator[Feature | Json]:
    data = getattr(data, "__geo_interface__", data)
    if isinstance(data, Mapping) and data.get("type") == "FeatureCollection":
        yield from _items(data["features"])
    elif isinstance(data, Feature | Mapping):
        yield data
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
        for item in data:
            yield from _items(item)
    else:
        raise TypeError(f"expected GeoJSON, a Feature or something with __geo_interface__, not {type(data).__name__}")


def _row(item: Json) -> Row:
    # pandas says NaN for a missing value.
    return {
        str(name): None if isinstance(value, float) and math.isnan(value) else value
        for name, value in (item.get("properties") or {}).items()
    }


def _cell(row: Row, names: list[str]) -> object:
    return next((row[name] for name in names if row.get(name) is not None), None)


def _number(value: object) -> float | None:
    try:
        return float(str(value))
    except ValueError:
        return None


def _fits(role: str, value: object) -> bool:
    number = _number(value)
    return value is None or (number is not None and (role != "priority" or number.is_integer()))


def _roles(columns: Columns, rows: list[Row]) -> dict[str, list[str]]:
    """The columns of each role that has any. A guessed column that does not fit is a plain property."""
    names = list({name: None for row in rows for name in row})
    normal = {name: re.sub("[ -]", "_", name.strip().lower()) for name in names}
    roles = {}
    for role, usual in USUAL_NAMES.items():
        chosen = getattr(columns, role, None)
        if chosen is not None and chosen not in names:
            raise KeyError(f"there is no property {chosen!r}, only {names}")
        found = [chosen] if chosen else [name for wanted in usual for name in names if normal[name] == wanted]
        misfits = ((name, row[name]) for row in rows for name in found if not _fits(role, row.get(name)))
        if role in NUMERIC and (misfit := next(misfits, None)):
            problem = f"{misfit[0]} is {misfit[1]!r}, which is no {role}"
            if chosen or normal[misfit[0]] == "weight":
                raise ValueError(problem)
            warnings.warn(f"{problem}, so the column is a plain property", stacklevel=2)
        elif found:
            roles[role] = found
    has_sizes = "width" in roles and "height" in roles
    if has_sizes and "text" in roles:
        warnings.warn("width and height are plain properties, and the texts are measured", stacklevel=2)
    if not has_sizes or "text" in roles:
        roles = {role: found for role, found in roles.items() if role not in ("width", "height")}
    named = [name for name in names if "name" in re.split("[_.]", normal[name]) or normal[name].endswith("name")]
    if not has_sizes and "text" not in roles and (named := [name for name in named if normal[name] != "filename"]):
        # Of NAME_0, NAME_1 and NAME_2, the one that tells most rows apart.
        stem = re.sub(r"\d", "", min(named, key=len))
        alike = [name for name in named if re.sub(r"\d", "", name) == stem]
        roles["text"] = [max(alike, key=lambda name: len({str(row.get(name)) for row in rows}))]
    return roles


def _text(value: object) -> str:
    """pandas turns a column of whole numbers into fractions as soon as it has a gap."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _described(cells: Row, row: Row, roles: dict[str, list[str]]) -> Feature:
    given = {role: value for role, value in cells.items() if value is not None}
    numbers = {role: _number(given[role]) or 0.0 for role in NUMERIC if role in given}
    # A negative population stands for an unknown one.
    if numbers.get("weight", 0) < 0 and roles["weight"][0].lower() in ("population", "pop_max"):
        numbers["weight"] = 0
    short_texts = [text.strip() for text in str(given.get("short_text", "")).split("|") if text.strip()]
    return Feature(
        text=str(given.get("text", "")),
        weight=numbers.get("weight"),
        priority=int(numbers.get("priority", 0)),
        size=Size(width=numbers["width"], height=numbers.get("height", 0)) if "width" in numbers else None,
        lowest_zoom=numbers.get("lowest_zoom"),
        font_size=numbers.get("font_size"),
        marker=Marker(size=numbers["marker_size"]) if "marker_size" in numbers else None,
        style=str(given.get("style", "")),
        short_texts=[ShortText(text=text) for text in short_texts[:MOST_SHORT_TEXTS]],
        must_show=_text(given.get("must_show")).lower() in ("1", "true", "t", "yes", "y"),
        properties={name: value_of(value) for name, value in row.items() if value is not None},
    )


def value_of(value: object) -> Value:
    if isinstance(value, bool):
        return Value(boolean=value)
    if isinstance(value, Integral) and -(2**63) <= int(value) < 2**63:
        return Value(integer=int(value))
    if isinstance(value, Real) and not isinstance(value, Integral) and math.isfinite(value):
        return Value(number=float(value))
    if isinstance(value, list | tuple | dict):
        return Value(json=json.dumps(value, default=str))
    return Value(text=str(value))

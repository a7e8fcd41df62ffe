"""Filters, written like MapLibre's."""

from collections.abc import Sequence
from typing import Any

from labeld.features import value_of
from labeld.v1.map_pb2 import Filter


def where(condition: Sequence[Any]) -> Filter:
    """A filter from lists such as `["all", ["==", "kind", "cafe"], [">=", "stars", 4]]`."""
    match condition:
        case ["==", str(name), value]:
            return Filter(equals=Filter.Equals(property=name, value=value_of(value)))
        case ["!=", str(name), value]:
            return where(["!", ["==", name, value]])
        case [">=", str(name), least]:
            return Filter(range=Filter.Range(property=name, min=least))
        case ["<=", str(name), most]:
            return Filter(range=Filter.Range(property=name, max=most))
        case ["in", str(name), *values]:
            return Filter(one_of=Filter.OneOf(property=name, values=map(value_of, values)))
        case ["has", str(name)]:
            return Filter(has=name)
        case ["all", *parts]:
            return Filter(all=Filter.List(filters=map(where, parts)))
        case ["any", *parts]:
            return Filter(any=Filter.List(filters=map(where, parts)))
        case ["!", part]:
            # `not` is a word of Python's, so that field has no keyword.
            negation = Filter()
            getattr(negation, "not").CopyFrom(where(part))
            return negation
    raise ValueError(f"{condition!r} is no filter: expected ==, !=, >=, <=, in, has, all, any or !, with its operands")

"""Lists what today's Python package has broken of a release's: python.py RELEASED_SOURCE TODAYS_SOURCE."""

import sys

import griffe

released, today = (griffe.load("labeld", search_paths=[path], allow_inspection=False) for path in sys.argv[1:3])
breakages = [
    breakage.explain()
    for breakage in griffe.find_breaking_changes(released, today)
    # Griffe also reports an attribute that is initialised by another expression.
    if breakage.kind != griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
]
sys.exit("\n".join(breakages) or None)

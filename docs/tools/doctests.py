"""A Griffe extension, so that the API reference shows a docstring's `Example:` as code."""

import re

import griffe


class Doctests(griffe.Extension):
    """Griffe reads a doctest only under the plural heading."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)

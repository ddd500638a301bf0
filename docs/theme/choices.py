"""A Griffe extension that keeps a parameter's choices as they are written.

Griffe reads {"add", "mul"} as an annotation, which drops the quotes and whatever follows the brace.
"""

import re
from typing import Any

import griffe

CHOICES = re.compile(r'^(\w[\w, ]* : )(?:\{(.*)\}|(?="))', re.MULTILINE)


class Choices(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **context: Any) -> None:
        if obj.docstring:
            obj.docstring.value = CHOICES.sub(r"\1one of \2", obj.docstring.value)

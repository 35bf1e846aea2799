"""Gives exported objects the name of their public module, so that pickles name no private one.

`inspect.getsource` looks for a class in the file of its ``__module__``, so it does not find an
exported class. It finds the methods.
"""

from typing import Any

#: The module that defines each exported object, for the manual's links to the source.
DEFINED_IN: dict[Any, str] = {}


def publish(namespace: dict[str, Any]) -> None:
    """Call it with the ``globals()`` of a public module, for everything in its ``__all__``."""
    for name in namespace["__all__"]:
        exported = namespace[name]
        DEFINED_IN.setdefault(exported, exported.__module__)
        exported.__module__ = namespace["__name__"]

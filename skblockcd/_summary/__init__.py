"""Tables for people to read, as text, HTML or a frame. Nothing here knows of a model."""

from skblockcd._summary.summary import Summary
from skblockcd._summary.table import Table, format_number, listing

__all__ = ["Summary", "Table", "format_number", "listing"]

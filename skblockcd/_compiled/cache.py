"""Keeps processes that share a cold Numba cache from loading each other's code.

Numba gives each compiled signature the first free file number. Two processes that compile
different signatures at once take the same number, and the index then points one signature at the
other's machine code. A name derived from the signature cannot be taken twice.
"""

import hashlib
from typing import Any

from numba.core.caching import IndexDataCacheFile


class _FilesBySignature(IndexDataCacheFile):
    def save(self, key: Any, data: Any) -> None:
        signature, *target_and_code = key
        arguments = getattr(signature, "args", signature)
        text = repr([[str(argument) for argument in arguments], target_and_code])
        name = self._data_name(int(hashlib.sha256(text.encode()).hexdigest()[:12], 16))
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


def name_files_by_signature(dispatcher: Any) -> None:
    """These parts of Numba are private, so a version without them keeps its own naming."""
    files = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    needed = "_data_name", "_save_data", "_load_index", "_save_index"
    if type(files) is IndexDataCacheFile and all(hasattr(files, name) for name in needed):
        files.__class__ = _FilesBySignature

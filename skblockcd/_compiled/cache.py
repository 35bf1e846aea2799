"""The wheel's code and Numba's disk cache, made safe against upgrades, damage and other processes.

All of this rests on private parts of Numba. Where one is missing, kernels go uncached.
"""

import contextlib
import functools
import inspect
import logging
import os
import pickle
import re
import sys
import zlib
from pathlib import Path
from typing import Any

from numba import config, types
from numba.core import sigutils
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult

from skblockcd._compiled import shipped
from skblockcd._compiled.fingerprint import fingerprint

_PACKAGE = Path(__file__).parents[1]
_FILE_NAME = re.compile(r"(?P<module>\w+)\.(?P<kernel>\w+)-.*\.nb[ic]")


class KernelCache(NullCache):
    """Where a kernel's code is looked for: in the wheel, then on disk.

    Whatever goes wrong with either costs a compilation and nothing more. Read-only arrays need no
    code of their own, so the flag is left out of every key.
    """

    def __init__(self, function: Any, suffix: str = "") -> None:
        self._function, self._suffix = function, suffix

    @functools.cached_property
    def disk(self) -> "_DiskCache | None":
        """None if no folder is writable. It is looked for only once the wheel lacks something."""
        with contextlib.suppress(Exception):
            return _DiskCache(self._function, self._suffix)
        return None

    def shipped_name(self, signature: Any) -> str:
        digest = fingerprint([self._function, _key(signature)])
        return f"{self._function.__name__}{self._suffix}-{digest}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if shipped.LEVEL and (stored := shipped.read(self.shipped_name(signature))):
                return _rebuilt(stored, signature, context)
        with contextlib.suppress(Exception):
            if self.disk and (pickled := self.disk.read(signature, context)):
                return _rebuilt(pickle.loads(pickled), signature, context)
        _announce_compiling(is_kept=self.disk is not None)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if self.disk:
                self.disk.write(signature, compiled)


@functools.cache
def _announce_compiling(is_kept: bool) -> None:
    """Without handlers of the user's own, `logging` prints this line to stderr."""
    once = "happens once" if is_kept else "happens once in each process, with no cache to write to"
    logging.getLogger("skblockcd").warning(
        f"skblockcd is compiling, since {shipped.WHY_MISSING}. This takes some seconds and {once}."
    )


def _arguments(signature: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _key(signature: Any) -> tuple[Any, ...]:
    if " at 0x" in str(signature):
        raise TypeError("A function as an argument is known by its address, in one process only.")
    return tuple(map(_writable, _arguments(signature)))


def _writable(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return kind.copy(readonly=False)
    if isinstance(kind, types.BaseTuple):
        named_tuple = getattr(kind, "instance_class", None)
        return types.BaseTuple.from_types([_writable(item) for item in kind], named_tuple)
    return kind


def _rebuilt(stored: tuple[Any, ...], signature: Any, context: Any) -> Any:
    """Load stored code, as the kernel for these very arguments."""
    _, _, (machine_code, _) = stored[0]
    # Setting up the compiler takes longer than a small fit. Only code that allocates needs it.
    if b"NRT_" in machine_code:
        context.refresh()
    compiled = CompileResult._rebuild(context, *stored)
    compiled.fndesc.argtypes = arguments = _arguments(signature)
    return compiled._replace(signature=compiled.signature.replace(args=arguments))


class _DiskCache:
    """Files in the folder that Numba would choose, named after the kernel's `fingerprint`.

    Numba stamps a kernel with its own file alone, so it would keep an outdated helper or constant
    from another.
    """

    def __init__(self, function: Any, suffix: str) -> None:
        self._function, self._source = function, Path(inspect.getfile(function))
        self.cache_path = FunctionCache(function).cache_path
        self._files = _Files(self.cache_path, self._current_name() + suffix, None)

    def read(self, signature: Any, context: Any) -> bytes | None:
        return self._files.load(_number(signature, context.codegen()))

    def write(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            self._remove_outdated()
        # Such code holds addresses of this process.
        if not compiled.library.has_dynamic_globals:
            self._files.save(_number(signature, compiled.codegen), compiled._reduce())

    def _current_name(self) -> str:
        kernel = f"{self._source.stem}.{self._function.__name__}"
        return f"{kernel}-{fingerprint(self._function)}{_build()}"

    def _remove_outdated(self) -> None:
        current = self._current_name()
        kernel = current.partition("-")[0]
        for path in Path(self.cache_path).glob(f"{kernel}-*{_build()}*.nb[ic]"):
            if not path.name.startswith(current):
                path.unlink(missing_ok=True)
        if self._source.is_relative_to(_PACKAGE):
            _remove_orphans(Path(self.cache_path), self._source.parent)


def _build() -> str:
    """The part of a file's name that sets apart builds that may share a folder."""
    return f".{'checked' if config.BOUNDSCHECK else 'plain'}.{sys.implementation.cache_tag}"


@functools.cache
def _remove_orphans(cache: Path, sources: Path) -> None:
    """Remove the files of kernels that are gone, and those that Numba named, as in 0.1.0."""
    defined = {
        (path.stem, name)
        for path in sources.glob("*.py")
        for name in re.findall(r"def (\w+)", path.read_text("utf-8"))
    }
    for name in os.listdir(cache):
        match = _FILE_NAME.fullmatch(name)
        if match and (match.groups() not in defined or re.search(r"-\d+\.py\d", name)):
            (cache / name).unlink(missing_ok=True)


class _Files(IndexDataCacheFile):
    """Numba gives each signature the first free file number, so two processes that compile at
    once can point one signature at the other's code. A name made from the signature is safe.
    """

    def save(self, number: int, data: Any) -> None:
        name, content = self._data_name(number), self._dump(data)
        # Damaged machine code can still unpickle, and would crash the process.
        self._save_data(name, (zlib.crc32(content), content))
        self._save_index(self._load_index() | {number: name})

    def load(self, number: int) -> bytes | None:
        checksum, content = super().load(number) or (None, b"")
        return content if zlib.crc32(content) == checksum else None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):
            return super()._load_index()
        return {}


def _number(signature: Any, codegen: Any) -> int:
    return int(fingerprint([_key(signature), codegen.magic_tuple()])[:12], 16)

"""Partial gradients of a closure, here or at another point, with ``.grad`` left alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

import torch

CLOSURE_CONTRACT = "closure(batch) must return the batch's mean loss, without calling backward"
#: None for a parameter that the loss does not use.
Gradient: TypeAlias = "torch.Tensor | None"


def differentiate(
    closure: Callable[[Any], torch.Tensor], batch: Any, params: list[torch.Tensor]
) -> tuple[torch.Tensor, list[Gradient]]:
    """The loss on a batch, and its dense gradient in these parameters."""
    # Autocast keeps its casts of the weights until its block ends, but the weights move sooner.
    torch.clear_autocast_cache()
    with torch.enable_grad():
        loss = closure(batch)
    torch.clear_autocast_cache()
    if not isinstance(loss, torch.Tensor):
        raise TypeError(f"{CLOSURE_CONTRACT}; got {type(loss).__name__} and not a tensor.")
    if loss.numel() != 1:
        raise ValueError(f"{CLOSURE_CONTRACT}; got a tensor of shape {tuple(loss.shape)}.")
    if not loss.requires_grad:
        raise ValueError(f"{CLOSURE_CONTRACT}; got a tensor that is detached from the parameters.")
    try:
        gradients = torch.autograd.grad(loss, params, allow_unused=True)
    except RuntimeError as error:
        if "a second time" in str(error):
            raise RuntimeError(f"{CLOSURE_CONTRACT}; its graph was already used.") from error
        raise
    if any(gradient is None for gradient in gradients):
        _refuse_reentrant_checkpoints(loss)
    return loss.detach(), [None if part is None else part.to_dense() for part in gradients]


def _refuse_reentrant_checkpoints(loss: torch.Tensor) -> None:
    """The parameters inside one are not in the loss's graph, so they would pass for unused."""
    pending, seen = [loss.grad_fn], set()
    while pending:
        node = pending.pop()
        if node is None or node in seen:
            continue
        if node.name() == "CheckpointFunctionBackward":
            raise RuntimeError(
                "VRCCD cannot train the parameters inside a reentrant checkpoint. "
                "Call checkpoint with use_reentrant=False."
            )
        seen.add(node)
        pending.extend(source for source, _ in node.next_functions)


def corrected(estimate: Gradient, new: Gradient, old: Gradient) -> Gradient:
    """estimate + (new - old), which is None only if all three are."""
    if estimate is None and new is None and old is None:
        return None
    estimate_or_zero, new_or_zero, old_or_zero = (
        0.0 if part is None else part for part in (estimate, new, old)
    )
    return estimate_or_zero + (new_or_zero - old_or_zero)


@contextmanager
def moved_to(values: dict[torch.Tensor, torch.Tensor]) -> Iterator[None]:
    """Give parameters these values for a while. Copies keep views of their storage valid."""
    originals = [param.clone() for param in values]
    try:
        for param, value in values.items():
            param.copy_(value)
        yield
    finally:
        for param, original in zip(values, originals, strict=True):
            param.copy_(original)


@contextmanager
def rewinding_random_numbers(devices: set[torch.device]) -> Iterator[None]:
    """Afterwards the CPU and these devices draw the same random numbers again."""
    with ExitStack() as stack:
        stack.callback(torch.set_rng_state, torch.get_rng_state())
        for device in devices:
            backend: Any = getattr(torch, device.type, None)
            if hasattr(backend, "get_rng_state"):
                stack.callback(backend.set_rng_state, backend.get_rng_state(device), device)
        yield

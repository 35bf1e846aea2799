"""Algorithm 2 of Cai, Song, Wright and Diakonikolas, as a PyTorch optimizer.

For each block j in turn, with V the point at which that block was last visited::

    g_j = grad_j f_B(W)                             with probability p, on b samples
    g_j = g_j + grad_j f_B(W) - grad_j f_B(V)       otherwise, on b' samples
    W_j = prox(W_j - eta / Lambda_j * g_j)

Every block has moved exactly once since then, so one copy of the parameters holds V for all j:
each block's value before its latest step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch

from skblockcd._checks import BOOLEAN, NONE, Rule, check_parameter, instance_of, integer, number
from skblockcd.torch._blocks import Block
from skblockcd.torch._gradients import (
    CLOSURE_CONTRACT,
    Gradient,
    corrected,
    differentiate,
    moved_to,
    rewinding_random_numbers,
)

# These hold for all blocks, so they are attributes and not entries of a group.
_SHARED = {
    "sampler": Rule(callable, "a function that takes a size and returns a batch"),
    "batch_size": integer(1),
    "small_batch_size": integer(1) | NONE,
    "refresh_probability": number(0, 1, above=True) | NONE,
    "share_batch": BOOLEAN,
    "generator": instance_of(torch.Generator, "a torch.Generator") | NONE,
}


class VRCCD(torch.optim.Optimizer):
    """Variance-reduced cyclic block coordinate descent.

    Minimizes ``mean loss + l1 * |w|_1 + weight_decay / 2 * |w|^2``. Each parameter group is a
    block. A step visits the blocks in order, and each sees the new values of those before it.

    Parameters
    ----------
    params : iterable of tensors or of dicts
        The blocks. A group may set its own ``lr``, ``weight_decay``, ``l1`` and ``metric``, and
        change them between steps. The metric divides ``lr`` and is 1 by default. It is a positive
        number, a tensor that broadcasts to the parameters, or a list with one of those for each
        parameter. Parameters that are frozen, or that the loss does not use, are left as they are.
    lr : float
        The step size.
    sampler : callable
        ``sampler(size)`` returns a random batch of that many samples, in any form that the
        closure takes.
    batch_size : int, default=512
        b, the size of a batch that refreshes the gradient estimate.
    small_batch_size : int, default=None
        b', the size of a batch that corrects it. ``None`` is the square root of b, rounded down.
    refresh_probability : float, default=None
        The chance of a refresh. ``None`` is b' / (b + b'). With 1 there is no variance reduction
        and no state: that is SCCD, or with one block proximal SGD.
    share_batch : bool, default=True
        Whether a whole cycle has one coin and one batch (VRO-CCD), or each block its own (VR-CCD).
    weight_decay, l1 : float, default=0.0
        The penalty. It is applied by its proximal operator, so ``l1`` gives exact zeros.
    generator : torch.Generator, default=None
        Tosses the coin. ``None`` is PyTorch's global generator.

    References
    ----------
    Cai, Song, Wright and Diakonikolas, *Cyclic Block Coordinate Descent With Variance Reduction
    for Composite Nonconvex Optimization*, Algorithm 2.

    Examples
    --------
    >>> import torch
    >>> from skblockcd.torch import VRCCD
    >>> _ = torch.manual_seed(0)
    >>> X = torch.randn(1000, 3)
    >>> y = 2 * X[:, :1] + 1
    >>> model = torch.nn.Linear(3, 1)
    >>> optimizer = VRCCD(
    ...     [{"params": model.weight, "l1": 0.1}, {"params": model.bias}],
    ...     lr=0.1,
    ...     sampler=lambda size: torch.randint(len(X), (size,)),
    ... )
    >>> for _ in range(200):
    ...     loss = optimizer.step(lambda rows: (model(X[rows]) - y[rows]).square().mean())
    >>> (model.weight != 0).tolist()
    [[True, False, False]]
    """

    def __init__(
        self,
        params: Iterable[torch.Tensor] | Iterable[dict[str, Any]],
        lr: float,
        *,
        sampler: Callable[[int], Any],
        batch_size: int = 512,
        small_batch_size: int | None = None,
        refresh_probability: float | None = None,
        share_batch: bool = True,
        weight_decay: float = 0.0,
        l1: float = 0.0,
        generator: torch.Generator | None = None,
    ) -> None:
        arguments = locals()
        for name, rule in _SHARED.items():
            check_parameter(name, arguments[name], rule)
        self.sampler, self.share_batch, self.generator = sampler, share_batch, generator
        self.batch_size = int(batch_size)
        self.small_batch_size = small = int(small_batch_size or math.isqrt(batch_size))
        self.refresh_probability = refresh_probability or small / (self.batch_size + small)
        super().__init__(params, {"lr": lr, "weight_decay": weight_decay, "l1": l1, "metric": 1.0})

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {name: getattr(self, name) for name in _SHARED}

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Add a block at the end of the cycle."""
        super().add_param_group(param_group)
        try:
            if misplaced := sorted(_SHARED.keys() & param_group.keys()):
                raise ValueError(f"{misplaced[0]} holds for all blocks, so a group cannot set it.")
            Block.of(self.param_groups[-1])
        except ValueError:
            self.param_groups.pop()
            raise

    def step(self, closure: Callable[[Any], torch.Tensor] | None = None) -> torch.Tensor | None:
        """Run one cycle over the blocks.

        Parameters
        ----------
        closure : callable
            ``closure(batch)`` returns the mean loss, without the penalty and without calling
            ``backward``. It runs once for a block that refreshes, and twice for any other.

        Returns
        -------
        loss : torch.Tensor or None
            The first loss, which is at the parameters before the step. ``None`` if all are frozen.
        """
        if not callable(closure):
            raise TypeError(f"VRCCD.step needs a closure: {CLOSURE_CONTRACT}.")
        with torch.no_grad():
            blocks = [block for block in map(Block.of, self.param_groups) if block.params]
            params = [param for block in blocks for param in block.params]
            recursive = self.refresh_probability < 1
            losses = []
            if not (recursive and params):
                self.state.clear()
            elif {param for param, state in self.state.items() if state} != set(params):
                losses.append(self._restart(closure, params))
            for position, block in enumerate(blocks):
                if position == 0 or not self.share_batch:
                    refresh = not recursive or self._toss()
                    batch = self.sampler(self.batch_size if refresh else self.small_batch_size)
                if refresh:
                    loss, estimates = differentiate(closure, batch, block.params)
                else:
                    loss, estimates = self._correct(closure, batch, block, params)
                if recursive:
                    self._remember(block.params, estimates)
                block.descend(estimates)
                losses.append(loss)
        return losses[0] if losses else None

    def _toss(self) -> bool:
        device = "cpu" if self.generator is None else self.generator.device
        coin = torch.rand((), generator=self.generator, device=device, dtype=torch.float32)
        return coin.item() < self.refresh_probability

    def _restart(self, closure: Callable, params: list[torch.Tensor]) -> torch.Tensor:
        """Line 2: at the first step, and whenever other parameters are being trained."""
        loss, gradients = differentiate(closure, self.sampler(self.batch_size), params)
        self.state.clear()
        self._remember(params, gradients)
        return loss

    def _correct(
        self, closure: Callable, batch: Any, block: Block, params: list[torch.Tensor]
    ) -> tuple[torch.Tensor, list[Gradient]]:
        """The loss, and the block's last estimates plus the change in the batch's gradient."""
        # The difference is small only if both points see the same dropout masks.
        with rewinding_random_numbers({param.device for param in params}):
            loss, here = differentiate(closure, batch, block.params)
        with moved_to({param: self.state[param]["previous"] for param in params}):
            _, there = differentiate(closure, batch, block.params)
        return loss, [
            corrected(self.state[param]["estimate"], new, old)
            for param, new, old in zip(block.params, here, there, strict=True)
        ]

    def _remember(self, params: list[torch.Tensor], estimates: list[Gradient]) -> None:
        for param, estimate in zip(params, estimates, strict=True):
            self.state[param] = {"estimate": estimate, "previous": param.clone()}

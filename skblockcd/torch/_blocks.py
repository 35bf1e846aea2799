"""A parameter group as a block: its checked settings, and its proximal step."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch

from skblockcd._checks import Rule, check_parameter, number

_POSITIVE = number(0, above=True)


def _is_positive(value: Any) -> bool:
    if isinstance(value, torch.Tensor):
        return bool(((value > 0) & value.isfinite()).all())
    return _POSITIVE.accepts(value)


_METRIC = Rule(_is_positive, "a positive number or tensor, or a list with one for each parameter")


def _setting(group: dict[str, Any], name: str) -> float:
    value = group[name]
    if isinstance(value, torch.Tensor) and value.numel() == 1:
        value = value.item()
    check_parameter(name, value, number(0))
    return float(value)


def _metrics(group: dict[str, Any]) -> list[Any]:
    params, metric = group["params"], group["metric"]
    metrics = list(metric) if isinstance(metric, list | tuple) else [metric] * len(params)
    if len(metrics) != len(params):
        raise ValueError(f"metric has {len(metrics)} entries for {len(params)} parameters.")
    for param, entry in zip(params, metrics, strict=True):
        check_parameter("metric", entry, _METRIC)
        if isinstance(entry, torch.Tensor):
            try:
                entry.expand_as(param)
            except RuntimeError:
                raise ValueError(
                    f"A metric of shape {tuple(entry.shape)} does not broadcast to its "
                    f"parameter's shape, {tuple(param.shape)}."
                ) from None
    return metrics


class Block(NamedTuple):
    """The trainable parameters of a group, each with its step size, eta / Lambda."""

    params: list[torch.Tensor]
    step_sizes: list[Any]
    l1: float
    weight_decay: float

    @classmethod
    def of(cls, group: dict[str, Any]) -> Block:
        lr, params, step_sizes = _setting(group, "lr"), [], []
        for param, metric in zip(group["params"], _metrics(group), strict=True):
            if param.requires_grad:
                is_tensor = isinstance(metric, torch.Tensor)
                params.append(param)
                step_sizes.append(lr / (metric.detach().to(param.device) if is_tensor else metric))
        return cls(params, step_sizes, _setting(group, "l1"), _setting(group, "weight_decay"))

    def descend(self, gradients: list[torch.Tensor | None]) -> None:
        """w = soft(w - t g, t l1) / (1 + t weight_decay) in place, for step size t."""
        for param, gradient, step_size in zip(self.params, gradients, self.step_sizes, strict=True):
            if gradient is None:
                continue
            param.sub_(step_size * gradient)
            if self.l1:
                param.copy_(param.sgn() * (param.abs() - step_size * self.l1).clamp_(min=0))
            if self.weight_decay:
                param.div_(1 + step_size * self.weight_decay)

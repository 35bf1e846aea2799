"""The PyTorch optimizer, against a transcription of Cai et al.'s Algorithm 2."""

import contextlib
import copy
import io
import re
from pathlib import Path

import numpy as np
import pytest

from skblockcd import BlockLasso

torch = pytest.importorskip("torch")

from skblockcd.torch import VRCCD  # noqa: E402

_RNG = np.random.default_rng(0)
X = torch.tensor(_RNG.standard_normal((60, 4)))
Y = X[:, :1].sin() + X[:, 1:2] + 0.1 * torch.tensor(_RNG.standard_normal((60, 1)))
SIZES = {"batch_size": 20, "small_batch_size": 5, "refresh_probability": 0.3}


class Rows:
    """A sampler that can be copied with its state."""

    def __init__(self):
        self.rng, self.sizes = np.random.default_rng(1), []

    def __call__(self, size):
        self.sizes.append(size)
        return self.rng.integers(len(X), size=size)


def network():
    torch.manual_seed(0)
    first, second, third = (torch.nn.Linear(*shape) for shape in ((4, 5), (5, 3), (3, 1)))
    return torch.nn.Sequential(first, torch.nn.Tanh(), second, torch.nn.Tanh(), third).double()


def loss_of(model):
    return lambda rows: (model(X[rows]) - Y[rows]).square().mean() / 2


def by_layer(model, settings=({}, {}, {}), **options):
    groups = [
        {"params": layer.parameters(), **own}
        for layer, own in zip(model[::2], settings, strict=True)
    ]
    defaults = {"lr": 0.1, "sampler": Rows(), "generator": torch.Generator().manual_seed(2)}
    return VRCCD(groups, **(defaults | SIZES | options))


def train(model, optimizer, n_steps):
    for _ in range(n_steps):
        optimizer.step(loss_of(model))
    return flat(model)


def flat(model):
    return torch.nn.utils.parameters_to_vector(model.parameters()).detach().numpy().copy()


def algorithm_2(step_sizes, l1, decay, p, share_batch, n_cycles):
    """Keeps every intermediate point. The first three arguments have a value a coordinate."""
    model, sampler, coins = network(), Rows(), torch.Generator().manual_seed(2)
    blocks = [slice(0, 25), slice(25, 43), slice(43, 47)]

    def gradient(x, rows):
        torch.nn.utils.vector_to_parameters(torch.tensor(x), model.parameters())
        model.zero_grad()
        loss_of(model)(rows).backward()
        return np.concatenate([param.grad.numpy().ravel() for param in model.parameters()])

    x = flat(model)
    visited = {(-1, j): x.copy() for j in range(3)}
    g = gradient(x, sampler(20)) if p < 1 else np.zeros_like(x)
    for k in range(n_cycles):
        for j, block in enumerate(blocks):
            visited[k, j] = x.copy()
            if j == 0 or not share_batch:
                heads = torch.rand((), generator=coins) < p
                rows = sampler(20 if heads else 5)
            if heads:
                g[block] = gradient(x, rows)[block]
            else:
                g[block] += (gradient(x, rows) - gradient(visited[k - 1, j], rows))[block]
            target = x / step_sizes - g
            shrunk = np.maximum(target - l1, 0) + np.minimum(target + l1, 0)
            x[block] = (shrunk / (1 / step_sizes + decay))[block]
    return x


@pytest.mark.parametrize("share_batch", [True, False])
@pytest.mark.parametrize("p", [0.3, 1])
def test_iterates_are_the_papers(share_batch, p):
    model, diagonal = network(), torch.tensor([1.0, 2.0, 4.0], dtype=torch.float64)
    settings = {"l1": 0.05}, {"lr": 0.2, "metric": 4}, {"weight_decay": 0, "metric": [diagonal, 2]}
    optimizer = by_layer(
        model, settings, weight_decay=0.01, share_batch=share_batch, refresh_probability=p
    )
    step_sizes = np.r_[[0.1] * 25, [0.05] * 18, 0.1, 0.05, 0.025, 0.05]
    l1, decay = np.repeat([0.05, 0], [25, 22]), np.repeat([0.01, 0], [43, 4])
    expected = algorithm_2(step_sizes, l1, decay, p, share_batch, 15)
    np.testing.assert_allclose(train(model, optimizer, 15), expected, atol=1e-13)
    assert (expected == 0).any()
    assert set(optimizer.sampler.sizes) == ({20} if p == 1 else {5, 20})
    assert all(param.grad is None for param in model.parameters())


def test_one_block_that_always_refreshes_is_sgd_under_a_scheduler():
    ours, theirs, rows = network(), network(), Rows()
    optimizer = VRCCD(ours.parameters(), 0.2, sampler=Rows(), batch_size=8, refresh_probability=1)
    sgd = torch.optim.SGD(theirs.parameters(), 0.2)
    schedules = [torch.optim.lr_scheduler.CosineAnnealingLR(o, 5) for o in (optimizer, sgd)]
    for _ in range(7):
        sgd.zero_grad()
        expected = loss_of(theirs)(rows(8))
        expected.backward()
        sgd.step()
        assert optimizer.step(loss_of(ours)).item() == pytest.approx(expected.item(), abs=1e-14)
        for schedule in schedules:
            schedule.step()
    np.testing.assert_allclose(flat(ours), flat(theirs), atol=1e-14)
    assert not optimizer.state


def test_a_linear_model_reaches_the_solvers_optimum():
    reference = BlockLasso(0.2, l1_ratio=0.75, solver="vrccd", tol=1e-13, random_state=0)
    reference.fit(X.numpy(), Y.numpy().ravel())
    model, rows = torch.nn.Linear(4, 1).double(), Rows()
    optimizer = VRCCD(
        [{"params": model.weight, "l1": 0.15, "weight_decay": 0.05}, {"params": model.bias}],
        0.2,
        sampler=lambda size: np.arange(size) if size == len(X) else rows(size),
        batch_size=len(X),
        generator=torch.Generator().manual_seed(0),
    )
    found = train(model, optimizer, 300)
    np.testing.assert_allclose(found, np.r_[reference.coef_, reference.intercept_], atol=1e-6)
    assert list(found[:4] == 0) == list(reference.coef_ == 0) == [False, False, True, True]


def test_default_sizes_and_the_global_generator():
    model = network()
    optimizer = VRCCD(model.parameters(), 0.01, sampler=Rows(), batch_size=16)
    train(model, optimizer, 300)
    assert set(optimizer.sampler.sizes) == {4, 16}
    assert optimizer.sampler.sizes.count(16) / 300 == pytest.approx(4 / 20, abs=0.06)


def test_a_checkpoint_or_a_copy_goes_on_as_the_original():
    model, stored = network(), io.BytesIO()
    optimizer = by_layer(model, ({"metric": 2.0}, {"l1": 0.01}, {}), refresh_probability=0.01)
    train(model, optimizer, 4)
    torch.save([model.state_dict(), optimizer.state_dict()], stored)
    twin, twin_optimizer = copy.deepcopy((model, optimizer))
    resumed = network()
    randomness = copy.deepcopy({"sampler": optimizer.sampler, "generator": optimizer.generator})
    resumed_optimizer = by_layer(resumed, refresh_probability=0.01, **randomness)
    states = torch.load(io.BytesIO(stored.getvalue()), weights_only=True)
    resumed.load_state_dict(states[0])
    resumed_optimizer.load_state_dict(states[1])
    expected = train(model, optimizer, 4)
    np.testing.assert_array_equal(train(resumed, resumed_optimizer, 4), expected)
    np.testing.assert_array_equal(train(twin, twin_optimizer, 4), expected)


def test_freezing_and_thawing_keep_the_estimate_exact():
    """On all rows the recursion telescopes, so it must agree with refreshing every time."""
    results = []
    for p in (1e-9, 1):
        model = network()
        optimizer = by_layer(
            model, sampler=lambda size: np.arange(60), refresh_probability=p, weight_decay=0.1
        )
        for frozen in (model[0], model[2].bias, model, model[4]):
            frozen.requires_grad_(False)
            before = [(param, param.clone()) for param in model.parameters()]
            results.append(train(model, optimizer, 3))
            assert all(param.equal(old) != param.requires_grad for param, old in before)
            frozen.requires_grad_(True)
    np.testing.assert_allclose(results[:4], results[4:], atol=1e-13)


def test_both_points_of_a_difference_see_the_same_dropout():
    model, masks = network(), []
    optimizer = by_layer(model, refresh_probability=1e-9)
    train(model, optimizer, 1)

    def closure(rows):
        masks.append(torch.nn.functional.dropout(torch.ones(40)).tolist())
        return loss_of(model)(rows)

    optimizer.step(closure)
    assert masks[0] == masks[1] != masks[2] == masks[3] != masks[4] == masks[5]


def test_a_closure_that_fails_at_the_old_point_leaves_the_new_one():
    model, calls = network(), iter([True])
    optimizer = by_layer(model, refresh_probability=1e-9)
    before = train(model, optimizer, 2)
    with pytest.raises(StopIteration):
        optimizer.step(lambda rows: next(calls) and loss_of(model)(rows))
    np.testing.assert_array_equal(flat(model), before)


def test_state_stays_on_the_parameters_device_and_dtype():
    model = network().to("meta", torch.bfloat16)
    optimizer = by_layer(model, ({"metric": torch.tensor(2.0)}, {}, {}), l1=0.1)
    for _ in range(5):
        optimizer.step(lambda rows: model(X[rows].to("meta", torch.bfloat16)).mean())
    held = [tensor for state in optimizer.state.values() for tensor in state.values()]
    assert {(tensor.device.type, tensor.dtype) for tensor in held} == {("meta", torch.bfloat16)}


def test_sparse_gradients_and_unused_parameters():
    table, unused = torch.nn.Embedding(3, 1, sparse=True), torch.ones(1, requires_grad=True)
    torch.nn.init.ones_(table.weight)
    groups = [{"params": table.weight}, {"params": unused, "weight_decay": 2}]
    optimizer = VRCCD(
        groups, 0.5, sampler=lambda size: torch.tensor([1, 1]), refresh_probability=1e-9
    )
    optimizer.step(lambda rows: table(rows).mean())
    assert table.weight.ravel().tolist() == [1, 0.5, 1]
    assert unused.item() == 1
    optimizer.load_state_dict(optimizer.state_dict())
    optimizer.step(lambda rows: table(rows).mean())
    assert unused.item() == 1


def test_a_parameter_that_only_some_batches_use_keeps_its_estimate():
    always, sometimes = (torch.ones(1, requires_grad=True) for _ in range(2))
    optimizer = VRCCD([always, sometimes], 0.25, sampler=Rows(), refresh_probability=1e-9)
    optimizer.step(lambda rows: always + sometimes)
    optimizer.step(lambda rows: 1 * always)
    assert always.item() == sometimes.item() == 0.5


@pytest.mark.parametrize("p", [0.3, 1])
def test_steps_inside_autocast_are_those_with_autocast_inside_the_closure(p):
    def run(around_all_steps):
        model = network().float()
        optimizer = by_layer(model, refresh_probability=p)

        def closure(rows):
            with torch.autocast("cpu"):
                return (model(X[rows].float()) - Y[rows]).square().mean()

        with torch.autocast("cpu") if around_all_steps else contextlib.nullcontext():
            losses = []
            for _ in range(6):
                optimizer.step(closure)
                losses.append(closure(np.arange(60)).item())
        return np.r_[flat(model), losses]

    np.testing.assert_array_equal(run(True), run(False))


def test_checkpointed_layers_are_trained_or_refused():
    from torch.utils.checkpoint import checkpoint

    def run(reentrant):
        model, inputs = network(), X.clone().requires_grad_()
        optimizer = by_layer(model)

        def closure(rows):
            hidden = checkpoint(model[:2], inputs[rows], use_reentrant=reentrant)
            return (model[2:](hidden) - Y[rows]).square().mean() / 2

        for _ in range(3):
            optimizer.step(closure)
        return flat(model)

    plain = network()
    np.testing.assert_allclose(run(False), train(plain, by_layer(plain), 3), atol=1e-14)
    with pytest.raises(RuntimeError, match="use_reentrant=False"):
        run(True)


@pytest.mark.parametrize(
    ("group", "options", "message"),
    [
        ({}, {"lr": -1}, "lr must be"),
        ({}, {"sampler": [1]}, "sampler must be"),
        ({}, {"batch_size": 0}, "batch_size must be"),
        ({}, {"refresh_probability": 0}, "refresh_probability must be"),
        ({}, {"generator": 0}, "generator must be"),
        ({"l1": float("nan")}, {}, "l1 must be"),
        ({"metric": 0}, {}, "metric must be"),
        ({"metric": [1]}, {}, "1 entries for 2 parameters"),
        ({"metric": torch.ones(7)}, {}, "does not broadcast"),
        ({"batch_size": 3}, {}, "holds for all blocks"),
    ],
)
def test_bad_settings(group, options, message):
    with pytest.raises(ValueError, match=message):
        by_layer(network(), ({}, group, {}), **options)


def test_bad_closures():
    model = network()
    good, before = loss_of(model), flat(model)

    def with_backward(rows):
        loss = good(rows)
        loss.backward()
        return loss

    for closure in (
        None,
        with_backward,
        lambda rows: good(rows).item(),
        lambda rows: good(rows).detach(),
        lambda rows: model(X[rows]),
    ):
        with pytest.raises((TypeError, ValueError, RuntimeError), match="without calling backward"):
            by_layer(model).step(closure)
    np.testing.assert_array_equal(flat(model), before)


def test_the_manual_trains_its_network():
    page = (Path(__file__).parents[2] / "doc" / "torch.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["accuracy"] > 0.93

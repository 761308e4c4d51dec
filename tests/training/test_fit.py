import dataclasses
import os
import signal

import pytest
import torch

from d2d_unfold import InputError
from d2d_unfold.channels.itu import ItuNetworks
from d2d_unfold.channels.mixture import MixedNetworks
from d2d_unfold.models.gnn import Gnn
from d2d_unfold.models.luva import Luva
from d2d_unfold.models.physics import weighted_sum_rate
from d2d_unfold.models.pricenet import PriceNet
from d2d_unfold.training.fit import Hardware, fit
from d2d_unfold.training.recipe import Progress, Recipe
from d2d_unfold.training.soap import Soap

SOURCE = ItuNetworks(links=6, side_m=150)
LAYER_WISE = Recipe(
    batch_size=8,
    loss="rate",
    imitation=0,
    optimizer="adam",
    gradient_clip=1.0,
    layer_wise=True,
    layer_learning_rates=[0.05, 0.02, 0.004],
    layer_updates=[2, 4, 2],
    learning_rate=0.01,
    updates=0,
    validation_networks=16,
    validate_every=2,
    patience=None,
    min_improvement=0,
)
END_TO_END = dataclasses.replace(LAYER_WISE, layer_wise=False, updates=12, optimizer="soap")


@pytest.fixture
def train(tmp_path):
    def train(make, recipe=LAYER_WISE, seed=0, report=None, source=SOURCE, **hardware):
        torch.manual_seed(0)
        model, checkpoint = make(), tmp_path / "last.ckpt"
        hardware = Hardware(checkpoint_seconds=0, **hardware)
        history = fit(model, source, recipe, seed, hardware, checkpoint, report)
        checkpoint.unlink(missing_ok=True)
        return torch.cat([p.detach().flatten() for p in model.parameters()]), history

    return train


@pytest.mark.parametrize("compiled", [True, False])
def test_each_stage_changes_only_the_parameters_it_should(train, compiled):
    model = Luva(3, compiled_gradient=compiled, power_step=0.01)
    snapshots = [model.theta.detach().clone()]
    _, history = train(
        lambda: model, report=lambda _: snapshots.append(model.theta.detach().clone())
    )
    stages = [(row["layer"], row["stage"], row["learning_rate"]) for row in history]
    steps = [("new", 0.05), ("refine-1", 0.02), ("refine-1", 0.02), ("refine-2", 0.004)]
    assert stages == [(layer, *step) for layer in (1, 2, 3) for step in steps]
    for row, before, after in zip(history, snapshots, snapshots[1:], strict=False):
        expected = torch.zeros(3, 3, dtype=torch.bool)
        expected[row["layer"] - 1 if row["stage"] == "new" else 0 : row["layer"]] = True
        expected[0, 0] = expected[0, 2] = False  # there is no α1(0) or α3(0)
        assert torch.equal(before != after, expected), row


def test_a_stage_stops_when_validation_stalls():
    recipe = dataclasses.replace(
        LAYER_WISE, layer_updates=[100], layer_learning_rates=[1], patience=2
    )
    progress, seen = Progress(), []
    for rate in (1, 2, 2, 3, 2.5, 2.9, 1):
        progress.record(recipe, recipe.stages(2)[progress.stage], rate)
        seen.append(progress.stage)
    assert seen == [0, 0, 0, 0, 0, 1, 1]


def test_same_seed_same_weights(train):
    first, again, other = (train(lambda: Luva(2), seed=seed)[0] for seed in (0, 0, 1))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


class Watched:
    def __init__(self, drawn):
        self.drawn, self.chunks = drawn, SOURCE.chunks

    def training_batch(self, *place):
        self.drawn.append(place)
        return SOURCE.training_batch(*place)


class Noisy(Gnn):
    def forward(self, gains, weights):
        return super().forward(gains, torch.nn.functional.dropout(weights, 0.2, self.training))


@pytest.mark.parametrize(
    ("make", "recipe", "killed_at"),
    [(lambda: Luva(2), LAYER_WISE, 6), (lambda: Luva(2), LAYER_WISE, 8), (Noisy, END_TO_END, 6)],
)
def test_a_terminated_run_resumes_to_identical_weights(train, make, recipe, killed_at):
    def terminate(row):
        if row["update"] == killed_at:
            os.kill(os.getpid(), signal.SIGTERM)

    whole, whole_history = train(make, recipe)
    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit, match="143"):
        train(make, recipe, report=terminate)
    signal.signal(signal.SIGTERM, handler)
    drawn = []
    resumed, history = train(make, recipe, source=Watched(drawn))
    assert len(drawn) == whole_history[-1]["update"] - killed_at
    assert torch.equal(resumed, whole)
    assert history == whole_history


class BothRanks(ItuNetworks):
    def training_batch(self, count, seed, epoch, index, rank):
        halves = [ItuNetworks.training_batch(self, count, seed, epoch, index, r) for r in (0, 1)]
        both = (
            torch.cat([torch.from_numpy(a) for a in pair]).numpy()
            for pair in zip(*halves, strict=True)
        )
        return type(halves[0])(*both)


def test_two_ddp_processes_equal_one_with_both_batches(train):
    parallel, history = train(lambda: Luva(2), devices=2)
    alone, _ = train(lambda: Luva(2), source=BothRanks(links=6, side_m=150))
    assert len(history) == 8
    torch.testing.assert_close(parallel, alone, rtol=1e-3, atol=1e-4)
    assert not torch.allclose(parallel, train(lambda: Luva(2))[0], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("make", "imitation"), [(lambda: PriceNet(4), 0.06), (Gnn, 0)])
def test_end_to_end_training_raises_the_rate(train, make, imitation):
    settings = {"updates": 60, "validate_every": 20, "loss": "log-rate", "imitation": imitation}
    recipe = dataclasses.replace(END_TO_END, learning_rate=0.003, batch_size=32, **settings)
    torch.manual_seed(0)
    model, source = make(), MixedNetworks(max_links=12)
    batch = tuple(map(torch.from_numpy, SOURCE.training_batch(300, 99)))
    before = weighted_sum_rate(*batch, model(*batch)).mean()
    train(lambda: model, recipe, source=source)
    assert weighted_sum_rate(*batch, model(*batch)).mean() > 1.01 * before


def test_soap_solves_a_badly_conditioned_least_squares_problem():
    torch.manual_seed(0)
    inputs = torch.randn(4, 1) @ torch.randn(1, 64) + 0.05 * torch.randn(4, 64)
    truth, guess = torch.randn(3, 4), torch.zeros(3, 4, requires_grad=True)
    optimizer = Soap([guess], 0.05)
    for _ in range(500):
        optimizer.zero_grad()
        ((guess - truth) @ inputs).square().mean().backward()
        optimizer.step()
    torch.testing.assert_close(guess.detach(), truth, atol=0.05, rtol=0)


def test_a_model_without_layers_is_told_what_to_use(train):
    with pytest.raises(InputError, match="training=end-to-end"):
        train(Gnn)

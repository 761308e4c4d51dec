"""What each plausible cause does to the two figures in which we differ from the paper.

Run it with `python examples/paper_differences.py`. docs/results.md discusses its tables.
"""

import logging
import warnings

import numpy as np
import torch
from lightning import Trainer

import d2d_unfold as d2d
from d2d_unfold.channels.itu import ItuNetworks
from d2d_unfold.channels.source import Stream
from d2d_unfold.models import Luva, pretrained, rates
from d2d_unfold.training import NetworkData, PowerControl

GAINS, WEIGHTS = map(np.concatenate, zip(*ItuNetworks().chunks(2000, 0, Stream.TEST), strict=True))


def fplinq(**options):
    return d2d.solve(GAINS, WEIGHTS, solver="fplinq", **options).weighted_sum_rate


def rate_of(model):
    gains, weights = torch.tensor(GAINS).float(), torch.tensor(WEIGHTS).float()
    with torch.no_grad():
        return (weights * rates(gains, model(gains, weights))).sum(-1).numpy()


def show(what, rate, benchmark):
    ratio = rate / benchmark
    print(f"{what:48} {100 * ratio.mean():6.2f}% of FPLinQ, wins {100 * np.mean(ratio >= 1):.1f}%")


def trained(weights, model=None, **settings):
    module = PowerControl(model or Luva(), **{"layer_wise": True, "updates": 1200} | settings)
    silent = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", enable_model_summary=False, max_epochs=-1, **silent)
    trainer.fit(module, NetworkData(ItuNetworks(weights=weights), batch_size=50))
    return module.model


def wins(benchmark):
    print("The shipped LUVA against other forms of FPLinQ")
    rate = rate_of(pretrained("luva"))
    show("from full power, 100 iterations", rate, benchmark)
    for start in (0.5, 0.1, 0.01):
        show(f"from {start} of the maximum power", rate, fplinq(initial_power=start))
    start = np.random.default_rng(0).random(WEIGHTS.shape)
    show("from random powers", rate, fplinq(warm_start=start))
    climb = np.array([fplinq(iterations=count) for count in range(101)])
    show("50 iterations", rate, climb[50])
    for gain in (1e-4, 1e-3):
        stalled = np.vstack([climb[1:] < (1 + gain) * climb[:-1], np.ones(len(rate), bool)])
        last = np.minimum(stalled.argmax(0) + 1, 100)
        show(f"until it gains less than {gain:g}", rate, climb[last, np.arange(len(rate))])
    print(f"ratios that round to 100% or more: {100 * np.mean(rate / benchmark >= 0.995):.1f}%")
    print("\nThe loss, with n_train = 50")
    for loss in ("rate", "log-rate"):
        show(loss, rate_of(trained("uniform", loss=loss)), benchmark)


def equal_weights(benchmark):
    print("\nTrained on equal weights with n_train = 50, and tested on uniform ones")
    model = trained("equal")
    show("the default recipe", rate_of(model), benchmark)
    # Each of these leaves equal weights at 1, so the training is the same for all.
    for name, scale in {
        "not normalised": lambda w: w,
        "divided by their mean": lambda w: w / w.mean(-1, keepdim=True),
        "divided by their root mean square": lambda w: w / w.square().mean(-1, True).sqrt(),
    }.items():
        model.scaled_weights = scale
        show(f"weights {name}", rate_of(model), benchmark)
    show("the loss log-rate", rate_of(trained("equal", loss="log-rate")), benchmark)
    unguarded = {"network_clip": None, "gradient_clip": None, "size_penalty": 0}
    show("no clipping and no penalty", rate_of(trained("equal", **unguarded)), benchmark)
    literal = {"layer_learning_rates": [1e-3, 1e-4, 1e-5], "layer_updates": [200, 50, 50]}
    raw = Luva(power_step=0.003, raw_steps=True)
    model = trained("equal", raw, **unguarded, **literal, updates=0)
    show("also raw steps, at the paper's learning rates", rate_of(model), benchmark)


if __name__ == "__main__":
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", module="lightning")
    torch.set_num_threads(1)
    usual = fplinq()
    wins(usual)
    equal_weights(usual)

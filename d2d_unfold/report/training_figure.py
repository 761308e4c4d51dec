"""The figure of one training job."""

from pathlib import Path

import pandas as pd

from d2d_unfold.report import style
from d2d_unfold.report.summaries import name_of


def save_training_figure(tables: dict[str, pd.DataFrame], path: Path) -> None:
    """Plot the validation rate over the updates, and a histogram of the test against FPLinQ."""
    history, networks = tables["history"], tables["networks"]
    own = networks[networks["solver"] == networks["solver"].iloc[0]]
    label = own["solver"].iloc[0]
    with style.paper_look():
        figure, (left, right) = style.panels(1, 2)
        left.plot(history["update"], history["validation_rate"], color=style.colour_of(label))
        for update in history.groupby("layer")["update"].max().iloc[:-1]:
            left.axvline(update, color=style.GREY, linewidth=0.4, linestyle=":")
        left.grid(axis="x", visible=False)
        marks = "; a new layer at each line" if history["layer"].nunique() > 1 else ""
        left.set(title=f"Validation{marks}", xlabel="Update", ylabel=style.RATE_AXIS)
        right.hist(own["of_fplinq"], bins=50, histtype="stepfilled", color=style.colour_of(label))
        right.axvline(100, color=style.colour_of("fplinq"))
        title = f"{style.plain(name_of(label))} on {len(own):,} unseen networks"
        right.set(title=title, xlabel=style.RATIO_AXIS, ylabel="Networks")
        style.save_figure(figure, path)

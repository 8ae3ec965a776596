"""The figure of a fit's profile likelihoods."""

import numpy as np
import pandas as pd

from mcfilter.report.style import GREY, INK, Look, drawable, literal, log_axis, saved, themed

_DROP = 1.92  # half the 95% point of a chi-square with one degree
_DEEPEST = 8.0


def profile_figure(profiles: pd.DataFrame, parameters: pd.DataFrame, is_approximate: bool) -> bytes:
    look = Look(["profile"])
    legend = {"profile": look.line("profile"), "the 95% interval given": {"color": GREY, "alpha": 0.3, "linewidth": 6}}
    legend["95% by the likelihood ratio"] = limit = {"color": INK, "linestyle": "--", "linewidth": 0.7}
    others = "on the ridge of a quadratic fit" if is_approximate else "at their best"
    with themed():
        figure, panels = look.panels(
            f"The log-likelihood along each parameter, with the others {others}", len(parameters), 2, legend
        )
        for axes, row in zip(panels, parameters.itertuples(), strict=True):
            own = profiles[profiles.parameter == row.parameter]
            axes.plot(
                own.value, drops := drawable(own.log_likelihood - profiles.log_likelihood.max()), **legend["profile"]
            )
            axes.axhline(-_DROP, **limit)  # type: ignore[arg-type]
            if np.isfinite([row.low, row.high]).all():
                axes.axvspan(
                    max(row.low, own.value.min()), min(row.high, own.value.max()), color=GREY, alpha=0.3, linewidth=0
                )
            if own.value.min() > 0:
                log_axis(axes, "x", own.value)
            axes.set(
                xlabel=literal(row.parameter),
                ylabel="less its maximum",
                title=f"{literal(row.parameter, 30)} = {row.estimate:.6g}",
            )
            axes.set_ylim(max(-_DEEPEST, np.nanmin([*drops, -2 * _DROP])), 0.3)
        return saved(figure, "png")

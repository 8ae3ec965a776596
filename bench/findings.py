"""The figures of docs/findings.md. Usage: python -m bench.findings RESULTS_OF_REGIMES_OPTIMUM FOLDER"""

import io
import sys
from pathlib import Path

import numpy as np
import seaborn as sns
from matplotlib.image import imread, imsave
from scipy.stats import norm

import mcfilter
from mcfilter.blocks.system import System
from mcfilter.filters.mixture import Mixed, Mixture
from mcfilter.report.style import INK, Look, saved, themed

_POINT = {"Pm": 4.0, "phi": 1.0}
_REALIZATIONS, _DURATION, _EKF_COLOUR = 64, 2.0, "#D55E00"


class _Component(Mixture):
    """Reports one Gaussian of the mixture, with its weight in the place of the speed."""

    which: int = 0

    def estimate(self, system: System, belief: Mixed) -> mcfilter.Gaussian:
        weights, means, covariances = (part[self.which] for part in self._counted(system, belief))
        return mcfilter.Gaussian(np.stack([means[0], weights]), np.diag(np.stack([covariances[0, 0], 1.0])))


def draw_slip(path: Path) -> None:
    """A pole slip, as the mixture and the EKF see it."""
    mcfilter.register_filter("component", _Component)
    parts = [f"component:which={at}" for at in range(Mixture().components)]
    sizes = {"realizations": _REALIZATIONS, "keep_paths": _REALIZATIONS, "duration": _DURATION}
    study = mcfilter.Study(model="swing", parameters=_POINT, filters=["ekf", *parts], step_check=False, **sizes)
    paths = mcfilter.run(study).paths.set_index(["realization", "state", "time", "filter"]).unstack()
    last = paths.xs(("delta", _DURATION), level=("state", "time"))
    chosen = last.index[(last.truth.ekf - last.estimate.ekf).abs() > np.pi][0]
    angle, weights = paths.loc[chosen, "delta"], paths.loc[chosen, "omega"].estimate
    times, truth, ekf, reach = angle.index, angle.truth.ekf, angle.estimate.ekf, 1.96 * np.sqrt(angle.variance.ekf)
    levels = np.linspace(-1.5, 4 * np.pi, 700)[:, None]
    widths = np.sqrt(angle.variance + np.ptp(levels) ** 2 / len(levels) ** 2)  # no thinner than a pixel
    density = sum(weights[each].values * norm.pdf(levels, angle.estimate[each], widths[each]) for each in parts)
    legend = {
        "truth": {"color": INK, "linestyle": "--", "linewidth": 1},
        "the mixture's density": {"color": sns.color_palette("Blues")[-2], "linewidth": 6},
        "the EKF's 95% band": {"color": _EKF_COLOUR, "alpha": 0.5, "linewidth": 6},
    }
    point = ", ".join(f"{name} = {value:g}" for name, value in _POINT.items())
    title = f"A pole slip at {point}: realization {chosen}, the first that the EKF misses"
    with themed():
        figure, [axes] = Look().panels(title, 1, 1, legend, 2.6)
        axes.pcolormesh(times, levels[:, 0], np.sqrt(density), cmap="Blues", vmax=1.2, rasterized=True)
        axes.fill_between(times, ekf - reach, ekf + reach, color=_EKF_COLOUR, alpha=0.35, linewidth=0)
        axes.plot(times, truth, **legend["truth"])
        axes.set(xlabel="time [s]", ylabel="delta [rad]", xlim=(0, _DURATION), ylim=levels[[0, -1], 0])
        path.write_bytes(saved(figure, "png"))


def draw_map(results: mcfilter.Results, path: Path) -> None:
    """The report's maps, one above the other."""
    with themed():
        maps = [saved(results.figure(name), "png") for name in results.figure_names if name.startswith("map-")]
    imsave(path, np.vstack([imread(io.BytesIO(each)) for each in maps]))


if __name__ == "__main__":
    (folder := Path(sys.argv[2])).mkdir(parents=True, exist_ok=True)
    draw_map(mcfilter.load(sys.argv[1]), folder / "cheapest.png")
    draw_slip(folder / "slip.png")

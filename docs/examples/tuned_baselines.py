"""Tune the inflation of each baseline of lorenz96 and lorenz63, and run it beside its published setting."""

import re

import mcfilter

RANGES = {"ekf": "1..1000", "enkf": "1..1.2", "etkf": "1..1.2", "letkf": "1..1.2"}


def compared(study, overrides=None, most=None):
    published = mcfilter.run(study, realizations=1, overrides=overrides).filters["filter"].tolist()[:most]
    ranged = [re.sub(r"inflation=[\d.]+", f"inflation={RANGES[spec.split(':')[0]]}", spec) for spec in published]
    results = mcfilter.run(study, filters=[*dict.fromkeys(published + ranged)], overrides=overrides)
    chosen = results.tuning.query("chosen")[["filter", "value"]]
    return results.scores.merge(chosen, how="left")[["filter", "value", "rms_mean", "rms_mean_se"]]


if __name__ == "__main__":
    for name in ("lorenz96", "lorenz63"):
        print(compared(name).to_string(index=False))

"""Lorenz-96 in DAPPER, with its optional statistics and progress bars off."""

from typing import Any

import dapper
import dapper.da_methods as methods
import dapper.tools.progressbar
from dapper.mods.Lorenz96.sakov2008 import HMM

dapper.rc.comps.update(error_only=True, max_spectral=0)
dapper.tools.progressbar.disable_progbar = True
HMM.tseq.Ko, HMM.tseq.BurnIn = 999, 20


def _score(method: Any, seed: int) -> float:
    dapper.set_seed(seed)
    method.assimilate(HMM, *HMM.simulate())
    return method.stats.err.rms.a[HMM.tseq.masko].mean()


def enkf(seed: int) -> float:
    return _score(methods.EnKF("PertObs", N=40, infl=1.06), seed)


def etkf(seed: int) -> float:
    return _score(methods.EnKF("Sqrt", N=28, infl=1.02, rot=True), seed)


def letkf(seed: int) -> float:
    return _score(methods.LETKF(N=7, infl=1.04, loc_rad=4, rot=True), seed)

"""Times the peers. It runs in their interpreter, so it imports nothing of ours: peers.py NAME prints JSON."""

import json
import sys
import time
from importlib.metadata import version
from typing import Any

import numpy as np

LORENZ_CYCLES, LORENZ_SPINUP = 1001, 400


def jcm() -> dict[str, float]:
    """One T21 member with the SPEEDY physics at 36 steps a day; compilation is left out."""
    import jax
    from jcm.model import Model
    from jcm.physics.speedy.speedy_coords import get_speedy_coords

    model = Model(coords=get_speedy_coords(spectral_truncation=21), time_step=40)

    def seconds(days: int) -> float:
        start = time.process_time()
        jax.block_until_ready(model.resume(save_interval=days, total_time=days))
        return time.process_time() - start

    model.run(save_interval=1, total_time=1)
    # The difference of two lengths removes the fixed cost of a call, and the best of three its compilation.
    short, long = (min(seconds(days) for _ in range(3)) for days in (1, 6))
    return {"seconds": (long - short) / 5}


class _MeansOnly:
    """Stands in for DAPPER's statistics, which would cost as much as its filter."""

    def __init__(self) -> None:
        self.means: list[Any] = []

    def assess(self, _: int, observed: int | None = None, stage: str | None = None, **state: Any) -> None:
        if observed is not None and stage is None:
            self.means.append(state["E"].mean(axis=0))

    def new_series(self, *_: Any) -> None: ...

    def write(self, *_: Any) -> None: ...


def dapper() -> dict[str, float]:
    import dapper.tools.progressbar
    from dapper.da_methods import LETKF
    from dapper.mods.Lorenz96.sakov2008 import HMM

    dapper.tools.progressbar.disable_progbar = True
    seconds, scores = [], []
    for seed in (1, 2, 3):
        dapper.set_seed(seed)
        method = LETKF(N=7, infl=1.04, rot=True, loc_rad=4)
        method.stats = _MeansOnly()
        start = time.process_time()
        truth, observations = HMM.simulate()
        LETKF.assimilate.__wrapped__(method, HMM, truth, observations)
        seconds.append((time.process_time() - start) / LORENZ_CYCLES)
        scores.append(score(np.array(method.stats.means) - truth[1:]))
    return {"seconds": min(seconds), "rmse": float(np.mean(scores))}


def pyteda() -> dict[str, float]:
    """Its LETKF has only a box, and needs more members. Truth and observations are made before timing."""
    from pyteda.experiments import Benchmark, Scenario
    from pyteda.models import Lorenz96
    from pyteda.observation import IsotropicDiagonal, LinearSelection

    cycles = 100
    scenario = Scenario.generate(
        model=Lorenz96(n=40),
        operator=LinearSelection(m=40, n_state=40, indices=np.arange(40)),
        noise=IsotropicDiagonal(std=1.0, dim=40),
        ensemble_size=20,
        spinup_truth=2.0,
        obs_freq=0.05,
        end_time=0.05 * cycles,
    )
    benchmark = Benchmark([scenario], {"letkf": {"method": "letkf", "r": 4}}, verbose=False)
    start = time.process_time()
    benchmark.run()
    return {"seconds": (time.process_time() - start) / cycles}


def score(errors: Any) -> float:
    return float(np.sqrt(np.mean(errors[LORENZ_SPINUP:] ** 2, axis=1)).mean())


if __name__ == "__main__":
    name = sys.argv[1]
    result = {"jcm": jcm, "dapper": dapper, "pyteda": pyteda}[name]()
    print("\n" + json.dumps(result | {"version": version(name)}))

"""Times DAPPER on our benchmark configurations. It runs in DAPPER's interpreter and prints JSON."""

import importlib
import json
import sys
import time
from typing import Any

import numpy as np

LONG_ENOUGH_SECONDS = 0.15  # a run that takes longer is timed once
SET_UPS = {"lorenz96": "Lorenz96.sakov2008", "lorenz63": "Lorenz63.sakov2012"}


class _NoStatistics:
    """Takes any call or assignment, and does nothing."""

    def __getattr__(self, _: str) -> "_NoStatistics":
        return self

    def __call__(self, *_: Any, **__: Any) -> None: ...

    def __setitem__(self, *_: Any) -> None: ...


def counterpart(ours: dict[str, Any], size: int) -> Any:
    from dapper import da_methods as peer

    name, lag = ours["name"], ours.get("lag")
    shared = {"N": size, "infl": ours.get("inflation"), "rot": ours.get("rotate")}
    makers = {
        "enkf": lambda: peer.EnKF("PertObs", **shared),
        "denkf": lambda: peer.EnKF("DEnKF", **shared),
        "etkf": lambda: peer.EnKF("Sqrt", **shared),
        "letkf": lambda: peer.LETKF(loc_rad=ours["length"], **shared),
        "enkf-n": lambda: peer.EnKF_N(xN=ours["confidence"], **shared),
        "enks": lambda: peer.EnKS("Sqrt", Lag=lag, **shared),
        "ienks": lambda: peer.iEnKS(
            "Sqrt", Lag=lag, nIter=ours["iterations"], xN=ours.get("confidence"), **shared
        ),
        "ekf": lambda: peer.ExtKF(infl=ours["growth"]),
        "rts": lambda: peer.ExtRTS(infl=ours["growth"]),
        "oi": lambda: peer.OptInterp() if ours["scale"] else peer.Climatology(),
        "3dvar": lambda: peer.Var3D(xB=ours["scale"]),
        "4dvar": lambda: peer.Var4D(Lag=lag, xB=ours["scale"]),
        "pf": lambda: peer.PartFilt(N=size, NER=ours["threshold"], reg=ours["jitter"]),
    }
    return makers[name]()


def seconds_per_cycle(config: dict[str, Any], cycles: int, repeats: int) -> float:
    import dapper
    from dapper import mods

    standard = importlib.import_module(f"dapper.mods.{SET_UPS[config['model']['name']]}").HMM
    observer = standard.Obs
    if config["method"]["name"] == "4dvar":  # it asks the operator of one time for its operator once more
        once = observer(0)
        observer = {"M": once.M, "model": lambda x: x if np.ndim(x) else once, "noise": once.noise}
    times = mods.Chronology(config["model"]["step"], dko=config["cycle"]["steps"], Ko=cycles - 1, BurnIn=0)
    twin = mods.HiddenMarkovModel(standard.Dyn, observer, times, standard.X0)
    dapper.set_seed(1)
    truth, observations = twin.simulate()
    best = np.inf
    for _ in range(repeats):
        method = counterpart(config["method"], config["ensemble"]["size"])
        method.stats = _NoStatistics()
        began = time.process_time()
        type(method).assimilate.__wrapped__(method, twin, truth, observations)
        best = min(best, (time.process_time() - began) / cycles)
        if best * cycles > LONG_ENOUGH_SECONDS:
            break
    return float(best)


if __name__ == "__main__":
    import dapper.tools.progressbar

    dapper.tools.progressbar.disable_progbar = True
    task = json.loads(sys.argv[1])
    limits = task["cycles"], task["repeats"]
    print("\n" + json.dumps({name: seconds_per_cycle(one, *limits) for name, one in task["configs"].items()}))

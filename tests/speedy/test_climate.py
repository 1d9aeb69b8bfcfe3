"""Three simulated years at T30 against the reference climate, within its stated tolerances."""

import calendar
from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import speedy
from speedy.grid import SIGMA_INTERFACES

pytestmark = pytest.mark.validate

FLUXES = "pr", "rsnt", "rlut", "rsns", "rlns", "hfss", "hfls", "tas"  # in the order of speedy.FLUXES
GLOBAL_TOLERANCES = dict(zip(FLUXES, (0.08, 1.2, 1.5, 1.5, 1.5, 0.8, 2.5, 0.3), strict=True))
GLOBAL_TOLERANCES |= {"ta": 0.35, "hus": 0.05, "eke": 12}
ZONAL_TOLERANCES = {"ua": 3.5, "ta": 1.5, "hus": 0.15, "pr": 0.8, "hfls": 6} | dict.fromkeys(FLUXES[1:6], 4.5)


def test_climate(testdata):
    reference = xr.load_dataset(testdata("speedy/reference/climate.nc")).isel(variant=0)
    model = speedy.Model("t30", steps_per_day=36)
    state = model.run(model.rest(datetime(2000, 1, 1)), 366 * 24)
    days = {1: [], 7: []}
    while state.time.year < 2004:
        month = state.time.month
        if month not in days:
            state = model.run(state, 24 * calendar.monthrange(state.time.year, month)[1])
            continue
        state = model.run(state, 24, fluxes=True)
        t, u, v, q = model.to_fields(state)[0, :32].reshape(4, 8, *model.grid.shape).astype(float)
        means = {name: flux[0].mean(-1) for name, flux in zip(FLUXES, state.fluxes.values(), strict=True)}
        means |= {"pr": 86.4 * means["pr"], "ta": t.mean(-1), "ua": u.mean(-1), "hus": 1000 * q.mean(-1)}
        days[month].append(means | {"eke": (u.var(-1) + v.var(-1)) / 2})

    def mean(zonal):
        return (np.diff(SIGMA_INTERFACES) @ zonal if zonal.ndim == 2 else zonal) @ model.grid.weights / 2

    shares = {}
    for month, samples in days.items():
        for name in samples[0]:
            error = np.mean([day[name] for day in samples], axis=0) - reference[name].values[month - 1]
            if name in GLOBAL_TOLERANCES:
                shares[f"global {name} {month}"] = abs(mean(error)) / GLOBAL_TOLERANCES[name]
            if name in ZONAL_TOLERANCES:
                shares[f"zonal {name} {month}"] = np.sqrt(mean(error**2)) / ZONAL_TOLERANCES[name]
    worst = max(shares, key=shares.get)
    print(f"\nThe largest of {len(shares)} differences, {worst}, is {shares[worst]:.2f} of its tolerance")
    assert shares[worst] < 1

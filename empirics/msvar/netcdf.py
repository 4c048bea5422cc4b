"""Export draws in the layout that every version of ArviZ reads."""

import importlib.util
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from empirics.msvar.specification import Specification
from stockout import InputError, __version__
from stockout.arrays import Floats


def parameter_axes(model: Specification) -> dict[str, dict[str, Sequence[Any]]]:
    """For each array of draws, the names and labels of its axes after chain and draw."""
    regimes, volatilities, series = model.regime_names, model.volatility_names, model.names
    lags = list(range(1, model.lags + 1))
    return {
        "means": {"regime": regimes, "era": model.era_names, "series": series},
        "lags": {"regime": regimes, "lag": lags, "equation": series, "series": series},
        "covariances": {"volatility": volatilities, "equation": series, "series": series},
        "transitions": {"regime": regimes, "next_regime": regimes},
        "volatility_transitions": {"volatility": volatilities, "next_volatility": volatilities},
        "exogenous": {"regime": regimes, "equation": series, "regressor": list(model.exogenous)},
        "transition_slopes": {
            "regime": regimes,
            "next_regime": regimes,
            "covariate": list(model.covariates),
        },
        "shock_degrees": {},
    }


def check_destination(path: Path) -> None:
    """Refuse now what `write_netcdf` could not do later."""
    if not all(map(importlib.util.find_spec, ("xarray", "h5netcdf", "h5py"))):
        raise InputError('writing NetCDF needs the netcdf extra: pip install "stockout[netcdf]"')
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: cannot write a file there; choose another path")


def write_netcdf(path: Path, draws: dict[str, Floats], model: Specification, method: str) -> None:
    """Write the file whole or not at all. Arrays without a free parameter are left out."""
    check_destination(path)
    import xarray

    chains, count = draws["means"].shape[:2]
    leading = {"chain": np.arange(chains), "draw": np.arange(count)}
    axes = parameter_axes(model)
    variables = {
        name: xarray.DataArray(array, leading | axes[name], dims=[*leading, *axes[name]])
        for name, array in draws.items()
        if array.size and not (name.endswith("transitions") and array.shape[-1] == 1)
    }
    about = {"inference_library": "stockout", "inference_library_version": __version__}
    dataset = xarray.Dataset(variables, attrs=about | {"method": method})
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        dataset.to_netcdf(scratch, group="posterior", engine="h5netcdf")
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)

"""The ``.wishart`` accessors. They only forward, and import what they need when first called."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import xarray as xr


@xr.register_dataarray_accessor("wishart")
class ResponsesAccessor:
    """What can be done with responses: ``responses.wishart``."""

    def __init__(self, responses: xr.DataArray) -> None:
        self._responses = responses

    def fit(
        self,
        *,
        model: str = "auto",
        likelihood: str = "gaussian",
        transform: str | None = None,
        rank: int | str = "auto",
        shared_rank: int | str = "auto",
        scale: str = "auto",
        inverse: bool = False,
        kernels: Mapping[str, Mapping[str, Any]] | None = None,
        inference: str = "vi",
        periods: Mapping[str, float] | None = None,
        seed: int = 0,
        device: Any = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Fit the mean and the noise covariance as smooth functions of the condition. No argument is needed.

        Parameters
        ----------
        model : {"auto", "constant", "low-rank-diagonal", "wishart"}
            ``"auto"`` has shared and varying factors, and variances that follow the mean. ``"constant"`` is the same
            with one covariance for all conditions. The others are the paper's UUᵀ + Λ and UUᵀ.
        likelihood : {"gaussian", "student-t", "poisson", "negative-binomial"}
            The last two take counts, and their results describe the counts.
        transform : {"sqrt", "log1p"}, optional
            Applied to the responses first. Results are then in transformed units.
        rank, shared_rank : int or "auto"
            The most columns of the factor that vary with the condition, and that do not.
        scale : {"auto", "diagonal", "full"}
            Whether a full matrix L surrounds the covariance. ``"auto"`` cross-validates.
        inverse : bool
            Model the precision instead of the covariance.
        kernels : mapping, optional
            Fixes what is otherwise learned, for example
            ``{"speed": {"kind": "log", "mean": {"lambda": 2}, "covariance": {"lambda": 5, "beta": 1, "gamma": 0}}}``.
        inference : {"vi", "map", "nuts"}
            Variational, a single best point, or Markov chains.
        periods : mapping, optional
            Periods of axes whose coordinates carry none.
        seed : int
            Seeds the fit and every prediction from it.
        device : str or jax.Device, optional
            Such as ``"cpu"`` or ``"gpu:1"``. The default is a GPU where JAX finds one.
        progress : bool
            Show a progress bar.

        Returns
        -------
        xarray.Dataset
            The fit. Save it with ``to_netcdf``; its attrs say what was chosen, and why.
        """
        from noisecorr.analysis.fit import fit

        return fit(
            self._responses,
            model=model,
            likelihood=likelihood,
            transform=transform,
            rank=rank,
            shared_rank=shared_rank,
            scale=scale,
            inverse=inverse,
            kernels=kernels,
            inference=inference,
            periods=periods,
            seed=seed,
            device=device,
            progress=progress,
        )

    def _needs_a_fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not for responses: call this on the result of ``responses.wishart.fit()``."""
        raise ValueError(
            "These are responses, not a fit. First call fit = responses.wishart.fit(), then use fit.wishart."
        )

    predict = score = decode = sample = _needs_a_fit


@xr.register_dataset_accessor("wishart")
class FitAccessor:
    """What can be done with a fit: ``fit.wishart``."""

    def __init__(self, fit: xr.Dataset) -> None:
        self._fit = fit

    def predict(
        self,
        where: Any = None,
        *,
        quantities: str | Iterable[str] | None = None,
        interval: float | None = None,
        draws: int | None = None,
        neurons: Any = None,
        device: Any = None,
        **axes: Any,
    ) -> xr.Dataset:
        """The mean, covariance, correlations and information at any conditions.

        Parameters
        ----------
        where : mapping or DataFrame, optional
            Values for each axis, which can also be given as keywords: ``predict(direction=range(0, 360, 5))``.
            Lists span a grid. DataArrays that share a dimension, or the rows of a DataFrame, are taken point by
            point. An axis that is left out takes its recorded values.
        quantities : list of str, optional
            Any of ``mean_response``, ``variance``, ``covariance``, ``noise_correlation``, ``precision``,
            ``participation_ratio``, ``mean_noise_correlation``, ``fisher_information``,
            ``linear_fisher_information``, ``shuffled_fisher_information``, ``discrimination_threshold`` and
            ``fisher_matrix``. The default is the mean, covariance, noise correlation and Fisher information.
        interval : float, optional
            Adds ``NAME_lower`` and ``NAME_upper``, the central credible interval with this probability.
        draws : int, optional
            Return this many posterior draws along ``draw`` in place of the estimates.
        neurons : ids or mask, optional
            Describe only this population, as if the others had not been recorded.
        device : str or jax.Device, optional
            As in ``fit``.

        Returns
        -------
        xarray.Dataset
            Mean and covariance are posterior means, and the other matrices and summaries follow from that
            covariance. Information and thresholds are posterior medians.
        """
        from noisecorr.analysis.predict import predict

        return predict(
            self._fit,
            where,
            axes,
            quantities=quantities,
            interval=interval,
            draws=draws,
            neurons=neurons,
            device=device,
        )

    def _needs_responses(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not for a Dataset: call this on responses, which are a DataArray."""
        raise ValueError(
            "This is a Dataset, and responses are a DataArray. Choose one first, such as fit['responses']."
        )

    fit = split = baseline = compare = _needs_responses

"""The ``.wishart`` accessors. They only forward, keep nothing, and import what they need when first called."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import xarray as xr

from noisecorr.fitting.defaults import DEFAULTS
from noisecorr.process import collector_paused


@xr.register_dataarray_accessor("wishart")
class ResponsesAccessor:
    """What can be done with responses: ``responses.wishart``."""

    def __init__(self, responses: xr.DataArray) -> None:
        self._responses = responses

    def fit(
        self,
        *,
        model: str = DEFAULTS["model"],
        likelihood: str = DEFAULTS["likelihood"],
        transform: str | None = DEFAULTS["transform"],
        drift: str | float = DEFAULTS["drift"],
        rank: int | str = DEFAULTS["rank"],
        shared_rank: int | str = DEFAULTS["shared_rank"],
        scale: str = DEFAULTS["scale"],
        inverse: bool = DEFAULTS["inverse"],
        kernels: Mapping[str, Mapping[str, Any]] | None = DEFAULTS["kernels"],
        inference: str = DEFAULTS["inference"],
        periods: Mapping[str, float] | None = DEFAULTS["periods"],
        seed: int = DEFAULTS["seed"],
        device: Any = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Fit the mean and the noise covariance as smooth functions of the condition. No argument is needed.

        An optional argument defaults to None, and any other to the first of its choices.

        Parameters
        ----------
        model : {"auto", "constant", "low-rank-diagonal", "wishart"}
            ``"auto"`` has shared and varying factors, and variances that follow the mean. ``"constant"`` is the same
            with one covariance for all conditions. The others are the paper's UUᵀ + Λ and UUᵀ.
        likelihood : {"gaussian", "student-t", "poisson", "negative-binomial"}
            The last two take counts, and their results describe the counts.
        transform : {"sqrt", "log1p"}, optional
            Applied to the responses first. Results are then in transformed units.
        drift : "auto", False or float
            ``"auto"`` models slow change over the recording if there is any, and ``False`` assumes none. A number is
            its time scale: in seconds, or in trials if they have no times. Covariates are always modelled.
        rank, shared_rank : "auto" or int
            The most columns of the factor that vary with the condition, and that do not.
        scale : {"auto", "diagonal", "full"}
            Whether a full matrix L surrounds the covariance. ``"auto"`` cross-validates.
        inverse : {False, True}
            Model the precision instead of the covariance.
        kernels : mapping, optional
            Fixes what is otherwise learned, for example
            ``{"speed": {"kind": "log", "mean": {"lambda": 2}, "covariance": {"lambda": 5, "beta": 1, "gamma": 0}}}``.
        inference : {"vi", "map", "nuts"}
            Variational, a single best point, or Markov chains.
        periods : mapping, optional
            Periods of axes whose coordinates carry none.
        seed : int, default 0
            Seeds the fit and every prediction from it.
        device : str or jax.Device, optional
            Such as ``"cpu"`` or ``"gpu:1"``. The default is a GPU where JAX finds one.
        progress : {True, False}
            Show a progress bar.

        Returns
        -------
        xarray.Dataset
            The fit. Save it with ``to_netcdf``; its attrs say what was chosen, and why.
        """
        with collector_paused():
            from noisecorr.fitting.fit import fit

            return fit(
                self._responses,
                model=model,
                likelihood=likelihood,
                transform=transform,
                drift=drift,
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

    def split(
        self, test: float | Mapping[str, Any] = 0.2, *, by: str = "trials", seed: int = 0
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Divide the trials into training and test responses.

        Parameters
        ----------
        test : float or mapping
            The share to hold out, or the conditions to hold out, such as ``{"radius": 8}``.
        by : {"trials", "conditions", "time"} or the name of an axis
            What a share is drawn from: the trials of each condition, whole conditions, blocks of time, or whole values
            of one axis. For time bins ``"trials"`` means blocks of time, since neighbouring bins are alike.
        seed : int
            Seeds the choice.

        Returns
        -------
        train, test : xarray.DataArray
            In the layout of these responses, with each trial's id, time and other labels.
        """
        from noisecorr.responses.split import split

        return split(self._responses, test, by=by, seed=seed)

    def baseline(
        self, method: str, *, transform: str | None = None, periods: Mapping[str, float] | None = None, seed: int = 0
    ) -> xr.Dataset:
        """A classical estimate of each recorded condition's mean and covariance.

        Parameters
        ----------
        method : {"empirical", "grand", "ledoit-wolf", "graphical-lasso", "weighted-average", "posce"}
            The last three cross-validate a setting within these trials, and record it in the attrs. ``"posce"`` needs
            the ``posce`` extra. As in the paper, sums of squares are divided by the number of trials.
        transform, periods
            As in ``fit``.
        seed : int
            Seeds the cross-validation.

        Returns
        -------
        xarray.Dataset
            ``mean_response``, ``variance``, ``covariance`` and ``noise_correlation``, labelled like a prediction, and
            whether each covariance is ``singular``. A condition with one trial has no covariance of its own.
        """
        from noisecorr.comparison.baseline import baseline

        return baseline(self._responses, method, transform=transform, periods=periods, seed=seed)

    def compare(
        self,
        models: Any = None,
        *,
        ranks: Iterable[int] | None = None,
        bandwidths: Iterable[float] | Mapping[str, Iterable[float]] | None = None,
        by: str = "trials",
        folds: int = 5,
        test: xr.DataArray | None = None,
        transform: str | None = None,
        events: str = "auto",
        truth: xr.Dataset | None = None,
        periods: Mapping[str, float] | None = None,
        seed: int = 0,
        device: Any = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Score fits and baselines on held-out trials. Higher is better.

        With no argument, ``attrs["verdict"]`` says whether the noise covariance depends on the condition at all.

        Parameters
        ----------
        models : list, or mapping from your own names, optional
            Each is the name of a model, a likelihood or a baseline, or a mapping of ``fit``'s arguments, such as
            ``{"drift": False}``. The default is ``["auto", "constant", "grand", "ledoit-wolf", "weighted-average"]``.
        ranks, bandwidths : list, optional
            Try each fit at each rank, and at each λ of its covariance. ``bandwidths`` may map axes to lists.
        by : str
            What is held out, as in ``split``.
        folds : int
            Each model is trained this many times, and each trial held out once.
        test : xarray.DataArray, optional
            Train once, on all these responses, and score those instead. They must be other trials.
        transform : {"sqrt", "log1p"}, optional
            For every model that takes one and does not name its own.
        events : {"auto", "counts"}
            ``"counts"`` scores the probability of each count even where all models share a scale and a density would
            do. It is slower, and safer for sparse counts.
        truth : xarray.Dataset, optional
            From ``simulate``. Adds ``operator_norm_error``.
        periods, seed, device, progress
            As in ``fit``.

        Returns
        -------
        xarray.Dataset
            Along ``model``, in nats per trial: ``log_likelihood`` and its ``standard_error``, and the ``difference``
            from the best model with the paired ``difference_standard_error``. A singular estimate scores ``-inf``.
            Where trials are cut into bins, scores are per bin, and the errors count only whole trials as independent.
        """
        with collector_paused():
            from noisecorr.comparison.compare import compare

            return compare(
                self._responses,
                models,
                ranks=ranks,
                bandwidths=bandwidths,
                by=by,
                folds=folds,
                test=test,
                transform=transform,
                events=events,
                truth=truth,
                periods=periods,
                seed=seed,
                device=device,
                progress=progress,
            )

    def direct_information(
        self,
        wrt: str | None = None,
        *,
        quantities: str | Iterable[str] | None = None,
        transform: str | None = None,
        periods: Mapping[str, float] | None = None,
    ) -> xr.Dataset:
        """Bias-corrected linear Fisher information between neighbouring conditions: a check that needs no fit.

        Parameters
        ----------
        wrt : str, optional
            The axis, where more than one is continuous.
        quantities : list of str, optional
            ``linear_fisher_information``, which needs each two neighbours to have more than N + 5 trials between them
            for N neurons, and ``shuffled_fisher_information``, which needs more than 6. The default is both.
        transform, periods
            As in ``fit``.

        Returns
        -------
        xarray.Dataset
            Each quantity and its ``NAME_standard_error``, midway between the recorded values. Being unbiased,
            estimates can be negative.
        """
        from noisecorr.comparison.direct_information import direct_information

        return direct_information(self._responses, wrt, quantities=quantities, transform=transform, periods=periods)

    def _needs_a_fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not for responses: call this on the result of ``responses.wishart.fit()``."""
        raise ValueError(
            "These are responses, not a fit. First call fit = responses.wishart.fit(), then use fit.wishart."
        )

    predict = contrast = trend = modes = discriminability = _needs_a_fit
    score = decode = sample = information_scaling = sources = methods = _needs_a_fit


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
        groups: str | None = None,
        given: str | Iterable[str] | None = None,
        average: bool | str | Iterable[str] | None = None,
        device: Any = None,
        progress: bool | None = None,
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
            ``participation_ratio``, ``mean_noise_correlation``, ``fano_factor``, ``shared_variance``,
            ``shared_dimensions``, ``fisher_information``, ``linear_fisher_information``,
            ``shuffled_fisher_information``, ``diagonal_fisher_information``, ``discrimination_threshold``,
            ``fisher_matrix`` and ``signal_correlation``, which is over the axes in ``average`` or else over all the
            conditions. The default is the mean, covariance, noise correlation and Fisher information, and with
            ``groups`` the mean correlation too.
        interval : float, optional
            Adds ``NAME_lower`` and ``NAME_upper``, the central credible interval with this probability.
        draws : int, optional
            Return this many posterior draws along ``draw`` in place of the estimates.
        neurons : ids or mask, optional
            Describe only this population, as if the others had not been recorded. A mask with an index, such as
            ``responses.area == "V1"``, is matched by id.
        groups : str, optional
            A coordinate on ``neuron``, such as ``"area"``. What describes a population then describes each ``group``,
            and ``mean_noise_correlation`` is within and between them, along ``group`` and ``group2``.
        given : str or list of str, optional
            ``"drift"`` or names of covariates: describe the noise that is left when these are known.
        average : bool, str or list of str, optional
            Average over these axes, or if True over all the conditions, each of which counts once. The interval is
            that of the average. ``"neuron"`` averages a quantity of single neurons, within each of any ``groups``.
        device : str or jax.Device, optional
            As in ``fit``.
        progress : bool, optional
            False hides the bar that appears after two seconds.

        Returns
        -------
        xarray.Dataset
            Mean and covariance are posterior means, and the other matrices and summaries follow from that
            covariance. Information and thresholds are geometric means over the posterior. For skewed noise,
            ``fisher_information`` leaves out what its covariance term only repeats. ``mean_noise_correlation`` is
            measured on the recorded trials.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.predict import predict

        opened, options = open_with_axes(
            self._fit, where, axes, groups=groups, given=given, average=average, device=device, progress=progress
        )
        return predict(opened, where, quantities=quantities, interval=interval, draws=draws, neurons=neurons, **options)

    def contrast(
        self,
        quantities: str | Iterable[str],
        *,
        interval: float | None = 0.9,
        relative: bool = False,
        groups: str | None = None,
        given: str | Iterable[str] | None = None,
        average: str | Iterable[str] | None = None,
        device: Any = None,
        progress: bool | None = None,
        **axes: Any,
    ) -> xr.Dataset:
        """The difference between two conditions: ``contrast("mean_noise_correlation", state=("awake", "asleep"))``.

        Parameters
        ----------
        quantities : str or list of str
            Any that ``predict`` takes.
        interval : float, optional
            The probability between ``NAME_lower`` and ``NAME_upper``.
        relative : bool
            Divide the difference by b, so that 0.2 is a rise by a fifth. For quantities that cannot be negative.
        average : "neuron", optional
            Compare the population's mean of a quantity of single neurons, such as ``fano_factor``.
        groups, given, device, progress
            As in ``predict``.
        **axes
            One axis as a tuple ``(a, b)``. Others may be a value or a list, and get a contrast at each. Those that
            are left out are averaged over, with each recorded condition counting once.

        Returns
        -------
        xarray.Dataset
            ``NAME``, which is a minus b; its bounds; and ``NAME_probability``, that the difference is positive.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.contrast import contrast

        own = {"interval": interval, "relative": relative, "groups": groups, "given": given, "device": device}
        opened, options = open_with_axes(self._fit, None, axes, average=average, progress=progress, **own)
        return contrast(opened, quantities, **options)

    def trend(
        self,
        against: Any,
        *,
        bins: int | Iterable[float] = 8,
        interval: float | None = 0.9,
        groups: str | None = None,
        given: str | Iterable[str] | None = None,
        device: Any = None,
        progress: bool | None = None,
        **axes: Any,
    ) -> xr.Dataset:
        """Mean noise correlation against a property of the pairs: ``trend(["x", "y"])`` for their distance.

        It is measured on the trials, for up to 3,000 neurons. Intervals are over trials, and never over pairs.

        Parameters
        ----------
        against : str, list of str or array
            ``"signal_correlation"``, which needs 4 trials of each condition; ``"mean_response"``, the pair's geometric
            mean; coordinates on ``neuron``, for the distance in them; or a symmetric (neuron, neuron2) array, in which
            NaN leaves a pair out.
        bins : int or list of float
            So many bins with about equal numbers of pairs, or one for each value if there are no more; or their edges.
        interval : float, optional
            The probability between ``NAME_lower`` and ``NAME_upper``.
        groups, given, device, progress
            As in ``predict``.
        **axes
            Recorded values. As in ``contrast``, a tuple ``(a, b)`` gives a minus b, and axes that are left out are
            averaged over.

        Returns
        -------
        xarray.Dataset
            ``mean_noise_correlation`` along ``bin``, whose values are the means of the bins' ``pairs``; and the
            ``slope`` of the line through all pairs. Each has bounds.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.trend import trend

        own = {"interval": interval, "groups": groups, "given": given, "device": device, "progress": progress}
        opened, options = open_with_axes(self._fit, None, axes, **own)
        return trend(opened, against, bins=bins, **options)

    def modes(
        self,
        where: Any = None,
        *,
        count: int = 5,
        interval: float | None = None,
        given: str | Iterable[str] | None = None,
        device: Any = None,
        progress: bool | None = None,
        **axes: Any,
    ) -> xr.Dataset:
        """The largest modes of the noise, which are its covariance's leading eigenvectors.

        Parameters
        ----------
        where : mapping or DataFrame, optional
            The conditions, as in ``predict``.
        count : int
            How many modes. There are never more than neurons.
        interval, given, device, progress
            As in ``predict``.

        Returns
        -------
        xarray.Dataset
            Along ``mode``: ``mode_variance``, and ``mode_loading`` on each neuron. For each continuous axis, the
            ``mode_angle`` to the tuning slope in degrees, and ``mode_information``, the mode's part of the linear
            Fisher information. A mode keeps its number and sign from one condition to the next, so mode 0 is the
            largest on average and not always everywhere.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.modes import modes

        opened, options = open_with_axes(
            self._fit, where, axes, count=count, interval=interval, given=given, device=device, progress=progress
        )
        return modes(opened, where, **options)

    def discriminability(
        self,
        axis: str,
        *,
        interval: float | None = None,
        given: str | Iterable[str] | None = None,
        device: Any = None,
        progress: bool | None = None,
        **axes: Any,
    ) -> xr.Dataset:
        """d′² between every two values of an axis: the measure of information for images and other categories.

        Parameters
        ----------
        axis : str
            Its recorded values are compared, or those that you list for it among ``axes``; at most 500.
        interval, given, device, progress
            As in ``predict``.
        **axes
            Values of the other axes, as in ``predict``.

        Returns
        -------
        xarray.Dataset
            Along ``AXIS`` and ``AXIS2``: ``discriminability``, which is Δμᵀ Σ̄⁻¹ Δμ for the average Σ̄ of the two
            covariances, without the bias from noise in the means; and ``shuffled_discriminability``, the same with
            correlations removed.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.discriminability import discriminability

        opened, options = open_with_axes(
            self._fit, None, axes, interval=interval, given=given, device=device, progress=progress
        )
        return discriminability(opened, axis, **options)

    def sources(self, *, interval: float | None = 0.9, device: Any = None, progress: bool = True) -> xr.Dataset:
        """How much of the trial-to-trial variance comes from drift, each covariate, and shared and private noise.

        Parameters
        ----------
        interval, device, progress
            As in ``predict``.

        Returns
        -------
        xarray.Dataset
            ``variance_share`` of each ``source`` and neuron, which sums to 1 over sources, and its mean over neurons,
            ``population_variance_share``. Along ``trial_time``: each neuron's ``drift`` about its mean response, and
            ``population_drift``, the mean of those in units of each neuron's noise s.d.
        """
        from noisecorr.results.asking import open_for_use
        from noisecorr.results.sources import sources

        return sources(open_for_use(self._fit, device=device, progress=progress), interval=interval)

    def score(
        self, responses: xr.DataArray, *, given: str | Iterable[str] | None = None, device: Any = None
    ) -> xr.DataArray:
        """The log-likelihood of each trial, in nats, under the mean and covariance that ``predict`` reports.

        Parameters
        ----------
        responses : xarray.DataArray
            As loaded: the fit's transform is applied here. Neurons are matched by id, and those that are absent or
            NaN are marginalised.
        given : str or list of str, optional
            ``"drift"`` and names of covariates, as in ``predict``. Each trial's own time and values are used.
        device : str or jax.Device, optional
            As in ``fit``.

        Returns
        -------
        xarray.DataArray
            Along ``trial``; higher is better. It is a density on the fit's scale or, for a count likelihood, a
            probability with a Monte Carlo ``standard_error``. To rank fits on different scales use ``compare``.
        """
        from noisecorr.results.asking import open_for_use
        from noisecorr.results.score import score

        return score(open_for_use(self._fit, given=given, device=device), responses)

    def decode(
        self,
        responses: xr.DataArray,
        method: str = "qda",
        where: Any = None,
        *,
        given: str | Iterable[str] | None = None,
        device: Any = None,
        **axes: Any,
    ) -> xr.Dataset:
        """Infer each trial's condition from its responses, taking all candidates as equally likely beforehand.

        Parameters
        ----------
        responses : xarray.DataArray
            As in ``score``. Use trials that were not fitted, or accuracy will be too high.
        method : {"qda", "lda"}
            Use each candidate's own covariance, or the average over the recorded conditions.
        where : mapping or DataFrame, optional
            The candidates, as in ``predict``. The default is the recorded conditions or, if there are over 500 and
            most never repeat, an even grid. A bin is decoded among the candidates at its own ``time``.
        given : str or list of str, optional
            ``"drift"`` and names of covariates, as in ``predict``. Each trial's own time and values are used.
        device : str or jax.Device, optional
            As in ``fit``.

        Returns
        -------
        xarray.Dataset
            Along ``trial``: ``decoded_AXIS``, the ``posterior`` over ``candidate``, the signed ``error`` on each
            ``axis``, and ``correct``, which is true if no candidate is nearer the truth. Its mean is ``accuracy``.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.decode import decode

        opened, options = open_with_axes(self._fit, where, axes, given=given, device=device)
        return decode(opened, responses, method, where, **options)

    def sample(
        self, where: Any = None, trials: int = 10, *, seed: int = 0, device: Any = None, **axes: Any
    ) -> xr.DataArray:
        """Draw new responses, in the original units, from the distribution that ``score`` uses.

        Parameters
        ----------
        where : mapping or DataFrame, optional
            The conditions, as in ``predict``.
        trials : int
            At each condition.
        seed : int
            The same seed gives the same responses.
        device : str or jax.Device, optional
            As in ``fit``.

        Returns
        -------
        xarray.DataArray
            Responses that can be fitted, scored and decoded. Under ``transform="sqrt"`` a negative draw becomes 0.
        """
        from noisecorr.results.asking import open_for_use
        from noisecorr.results.sample import sample

        return sample(open_for_use(self._fit, device=device), where, axes, trials=trials, seed=seed)

    def information_scaling(
        self,
        where: Any = None,
        *,
        interval: float | None = 0.9,
        given: str | Iterable[str] | None = None,
        device: Any = None,
        progress: bool | None = None,
        **axes: Any,
    ) -> xr.Dataset:
        """Linear Fisher information against population size, and the limit that it approaches.

        Parameters
        ----------
        where : mapping or DataFrame, optional
            The conditions to average over, as in ``predict``. The default is the recorded ones, or 128 of them.
        interval : float, optional
            The probability between ``NAME_lower`` and ``NAME_upper``.
        given, device, progress
            As in ``predict``.

        Returns
        -------
        xarray.Dataset
            Along ``population_size``: ``linear_fisher_information``, its ``saturating_fit`` 1 / (1/(cN) + 1/I∞) and
            its ``unlimited_fit`` cN. For each axis: ``information_per_neuron`` c, ``information_limit`` I∞, ``n95``,
            the neurons needed for 95% of it, and ``probability_limited``. With no sign of a limit, I∞ is infinite.
        """
        from noisecorr.results.asking import open_with_axes
        from noisecorr.results.information_scaling import information_scaling

        opened, options = open_with_axes(self._fit, where, axes, given=given, device=device, progress=progress)
        return information_scaling(opened, where, interval=interval, **options)

    def methods(self) -> str:
        """A Methods paragraph for a paper: what was fitted, with which settings and version, and what to cite.

        Returns
        -------
        str
            The paragraph, and after a blank line the reference. Add how you recorded and chose the responses.
        """
        from noisecorr.fitting.methods import methods
        from noisecorr.fitting.saved_format import open_fit

        return methods(open_fit(self._fit))

    def _needs_responses(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not for a Dataset: call this on responses, which are a DataArray."""
        raise ValueError(
            "This is a Dataset, and responses are a DataArray. Choose one first, such as fit['responses']."
        )

    fit = split = baseline = compare = direct_information = _needs_responses

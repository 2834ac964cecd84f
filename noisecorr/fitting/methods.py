"""A Methods paragraph for a paper, from what the fit recorded of itself."""

from __future__ import annotations

import json

import numpy as np

from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.fitting.dependence import NO_DRIFT
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.record import NOTABLE_TEMPERING
from noisecorr.messages import plural
from noisecorr.responses.axes import Axis
from noisecorr.responses.trials import as_trials
from noisecorr.responses.within_trial import count_trials

CITATION = (
    "Nejatbakhsh A, Garon I, Williams AH (2023). Estimating noise correlations across continuous conditions with "
    "Wishart processes. Advances in Neural Information Processing Systems (NeurIPS 2023)."
)
_LIKELIHOODS = {
    "gaussian": "Gaussian",
    "student-t": "Student-t distributed",
    "poisson": "Poisson counts with correlated rates",
    "negative-binomial": "negative-binomial counts with correlated rates",
}
_TRANSFORMS = {"sqrt": "a square root", "log1p": "log(1 + y)"}
_INFERENCE = {
    "vi": "The posterior was approximated by variational inference",
    "map": "We took the most probable parameters (MAP), which give no intervals",
    "nuts": "The posterior was sampled with the No-U-Turn sampler",
}


def methods(opened: OpenFit) -> str:
    """See `fit.wishart.methods`."""
    attrs = opened.attrs
    versions = json.loads(attrs["versions"])
    arguments = ", ".join(f"{name}={value!r}" for name, value in json.loads(attrs["arguments"]).items())
    sentences = [
        f"We estimated noise covariance with noisecorr {versions['noisecorr']} (JAX {versions['jax']}, NumPyro "
        f"{versions['numpyro']}), which builds on the Wishart process model of Nejatbakhsh et al. (2023).",
        f"We fitted {_responses(opened)}, as a function of {in_words([_axis(axis) for axis in opened.axes])}.",
        _left_out(opened),
        f"Responses were transformed by {_TRANSFORMS[opened.transform]}." if opened.transform else "",
        f"They were modelled as {_LIKELIHOODS[attrs['likelihood']]}.",
        _covariance(opened),
        _pairs(opened),
        _smoothness(opened),
        _drift(opened),
        _covariates(opened),
        *_allowances(opened),
        f"{_INFERENCE[attrs['inference']]} (seed {attrs['seed']}).",
        "" if attrs["converged"] else "The fit did not converge.",
        ""
        if attrs["inference"] == "map"
        else f"The model's intervals are central credible intervals from {DRAWS} draws.",
        _mean_correlations(opened),
        f"Settings were the defaults except for {arguments}." if arguments else "All settings were the defaults.",
    ]
    return f"{' '.join(filter(None, sentences))}\n\n{CITATION}"


def in_words(items: list[str]) -> str:
    """Such as "drift, speed and pupil"."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 2 else items)


def time_within_trial(opened: OpenFit) -> Axis | None:
    return next((axis for axis in opened.axes if axis.attrs.get("within_trial") == 1), None)


def trial_count(opened: OpenFit) -> int | None:
    """The bins of one trial count once. Only the fitted responses tell which those are."""
    if time_within_trial(opened) is None:
        return int(opened.posterior.trials.sum())
    if opened.posterior.training is None:
        return None
    return count_trials(as_trials(opened.dataset["responses"]))


def _responses(opened: OpenFit) -> str:
    neurons, trials = plural(opened.posterior.neurons, "neuron"), trial_count(opened)
    if trials is None:
        return f"the responses of {neurons} in {int(opened.posterior.trials.sum()):,} time bins"
    if (size := opened.response_attrs.get("bin_size")) is not None:
        return f"the responses of {neurons} in {trials:,} time bins of {size:g} s"
    return f"the responses of {neurons} on {plural(trials, 'trial')}"


def _left_out(opened: OpenFit) -> str:
    count = len(opened.left_out)
    return f"We left out {plural(count, 'neuron')} with no variance or too few trials." if count else ""


def _pairs(opened: OpenFit) -> str:
    count = int(np.count_nonzero(opened.posterior.settings.get("partner_offset", 0))) // 2
    return f"We gave {plural(count, 'strongly coupled pair')} a correlation of their own." if count else ""


def _mean_correlations(opened: OpenFit) -> str:
    if opened.posterior.training is None:
        return ""
    intervals = "" if opened.posterior.inference == "map" else ", with bootstrap-t intervals over blocks of trials"
    return (
        "Mean noise correlations, averaged over conditions or compared between them, were measured on the trials' "
        f"residuals in units of the fitted standard deviations{intervals}."
    )


def _allowances(opened: OpenFit) -> list[str]:
    attrs, sentences = opened.dataset.attrs, []
    if attrs["tempering"] > NOTABLE_TEMPERING:
        sentences.append("Evidence about variances was discounted for the noise's heavy tails.")
    if attrs.get("persistence_inflation", 1) > 1:
        sentences.append("The fit and its intervals allowed for noise that persisted between trials or bins.")
    return sentences


def _axis(axis: Axis) -> str:
    if axis.attrs.get("within_trial") == 1:
        return f"time within the trial ({plural(len(axis.levels), 'epoch' if axis.categorical else 'bin')})"
    kind = ", as categories" if axis.categorical else f", with period {axis.period:g}" if axis.period else ""
    return f"{axis.name} ({plural(len(axis.levels), 'value')}{kind})"


def _covariance(opened: OpenFit) -> str:
    attrs = opened.dataset.attrs
    matrix = "precision" if attrs["inverse"] else "covariance"
    varying, constant = plural(int(attrs["rank"]), "factor"), plural(int(attrs["shared_rank"]), "factor")
    forms = {
        "auto": f"private variance plus low-rank shared noise; the data supported {constant} with one pattern in all "
        f"conditions and {varying} whose pattern varied, and the sizes of both kinds of noise could vary too",
        "constant": f"the same in all conditions, as private variance plus low-rank shared noise; the data supported "
        f"{constant}",
        "low-rank-diagonal": f"low rank plus diagonal (the paper's eq. 7); the data supported {varying}",
        "wishart": "a Wishart process of full rank (the paper's eq. 4)",
    }
    scale = " A regularised full scale matrix surrounded it." if attrs["scale"] == "full" else ""
    return f"The {matrix} was {forms[attrs['model']]}.{scale}"


def _smoothness(opened: OpenFit) -> str:
    bandwidths = opened.dataset["kernel_lambda"].transpose("fit_axis", "fit_process").values
    is_constant = opened.dataset.attrs["model"] == "constant"
    kernels = [
        f"{axis.name}: {_kernel(axis, kind)}, with λ = {mean:.2g} for the mean"
        + ("" if is_constant else f" and {covariance:.2g} for the covariance")
        for axis, kind, (mean, covariance) in zip(
            opened.axes, opened.dataset["kernel_kind"].values, bandwidths, strict=True
        )
        if not axis.categorical
    ]
    if not kernels:
        return "Gaussian process priors let the categories share information."
    return f"Gaussian process priors let neighbouring conditions share trials ({'; '.join(kernels)})."


def _kernel(axis: Axis, kind: str) -> str:
    if kind == "periodic":
        return f"periodic kernel exp(-sin²(πΔ/{axis.period:g})/λ)"
    units = f" in {axis.attrs['units']}" if "units" in axis.attrs else ""
    return f"kernel exp(-Δ²/λ) of the difference Δ{' in logarithms' if kind == 'log' else units}"


def _drift(opened: OpenFit) -> str:
    attrs = opened.dataset.attrs
    if "drift_time_scale" in attrs:
        scale = float(f"{attrs['drift_time_scale']:.2g}")
        return f"Slow drift was modelled jointly, with a time scale of about {scale:g} {attrs['time_unit']}."
    looked = NO_DRIFT in json.loads(attrs["choices"])
    return "Slow drift was looked for, and none was found." if looked else "Slow drift was not modelled."


def _covariates(opened: OpenFit) -> str:
    names = opened.covariates["modelled"]
    return (
        f"The model included {in_words(names)} as {'a covariate' if len(names) == 1 else 'covariates'}."
        if names
        else ""
    )

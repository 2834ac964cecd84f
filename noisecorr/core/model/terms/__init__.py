"""One module for each term of the model, with its prior beside it. `model/term.py` has the interface."""

from pkgutil import resolve_name

from noisecorr.core.model.term import Term

# Each term's name, which saved fits refer to, and its module and class. They are added up in this order.
_CLASSES = {
    "tuning": "mean.tuning:Tuning",
    "peakedness": "mean.peakedness:Peakedness",
    "state gain": "mean.state_gain:StateGain",
    "positive link": "mean.positive_link:PositiveLink",
    "anchor": "released:Retired",
    "joint mean": "released:Retired",
    # Terms of the mean come above this line, since the effects and the covariance follow the mean.
    "effect patterns": "effects.patterns:EffectPatterns",
    "covariates": "effects.covariates:CovariateEffects",
    "drift": "effects.drift:Drift",
    "effect scaling": "effects.scaling:EffectScaling",
    "covariance spectrum": "covariance.spectrum:CovarianceSpectrum",
    "private variance": "covariance.private:PrivateVariance",
    "varying private variance": "covariance.private:VaryingPrivateVariance",
    "pooled variance": "covariance.private:PooledVariance",
    "softplus private variance": "covariance.private:SoftplusLink",
    "no private variance": "covariance.private:NoPrivateVariance",
    "state noise": "covariance.state_noise:StateNoise",
    "variance law": "covariance.variance_law:VarianceLaw",
    "mean power": "released:OwnPowers",
    "loadings": "covariance.loadings:Loadings",
    "common loading": "covariance.loading_means:CommonLoading",
    "tuned loadings": "covariance.loading_means:TunedLoadings",
    "shared gain": "covariance.gains:SharedGain",
    "varying loadings": "covariance.loadings:VaryingLoadings",
    "gains": "covariance.gains:Gains",
    "slope column": "covariance.mean_columns:SlopeColumn",
    "gain column": "covariance.mean_columns:GainColumn",
    "drive column": "covariance.mean_columns:DriveColumn",
    "coupled pairs": "covariance.coupled_pairs:CoupledPairs",
    "undetected correlations": "covariance.undetected:UndetectedCorrelations",
    "undetected loadings": "released:Retired",
    "undetected changes": "released:Retired",
    # Terms that change D come above this line, so that the floor holds.
    "variance floor": "covariance.private:VarianceFloor",
    "dispersion": "likelihood_shape:Dispersion",
    "degrees of freedom": "likelihood_shape:DegreesOfFreedom",
}
TERMS: dict[str, Term] = {name: resolve_name(f"{__name__}.{place}")() for name, place in _CLASSES.items()}

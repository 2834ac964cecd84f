"""The terms of what drift and covariates add to each trial, one module each. They import the rest of model/."""

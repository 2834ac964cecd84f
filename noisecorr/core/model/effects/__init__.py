"""What drift and covariates add to each trial: its regressors, and their effects. They import the rest of model/."""

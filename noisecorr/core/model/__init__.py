"""The generative model of docs/model.md: the terms with their priors, and the likelihoods.

It imports design/, and pilot/, from which the terms start.
"""

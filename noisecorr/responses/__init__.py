"""The data model: what responses are, and how their labels are cleaned, matched, split, joined and saved.

Loaders end in `layout`, and analyses begin with `trials.as_trials`. Both run the `guards`. This folder imports only
the package's top-level helpers, and never JAX, so that loaders and plots can use it.
"""

"""The data model: what responses are, and how their labels are cleaned, matched, split, joined and saved.

At the bottom, `names`, `layout`, `within_trial`, `spacing`, `alignment` and `log` import nothing else from here.
Loaders end in `building`, and analyses begin with `trials.as_trials`. Both run the `guards`.
This folder imports only the package's top-level helpers, and never JAX, so that loaders and plots can use it.
"""

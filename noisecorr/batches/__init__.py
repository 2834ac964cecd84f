"""Whole analyses, from sources to folders of files.

`config`, `sources` and `plan` decide the jobs. `dispatch` runs them on Dask, where each `worker` fits one and saves its
`outputs` and any `answers` in a `folder`. `summary` covers them all. This package may import anything but cli/, and
imports JAX, Dask and HoloViews only inside functions.
"""

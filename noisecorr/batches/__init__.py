"""Whole analyses, from sources to folders of files.

`config`, `sources`, `questions` and `plan` decide the jobs. The `cluster` runs them, where each `worker` fits one and
saves its `outputs` in a `folder`. The `summary` and the `page` cover them all. This package may import
anything but cli/, and imports JAX, Dask and HoloViews only inside functions.
"""

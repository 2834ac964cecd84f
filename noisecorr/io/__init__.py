"""Loading: files, archives and arrays in, responses out.

Only reading differs by format: `nwb`, `table` and `remote` read files, and `arrays` takes what is in memory. All then
share one path, through `trials` and `pipeline`, whose steps are in `selecting`, `windowing` and `guards`.
It may import `responses` and the top-level helpers, and never JAX or anything that fits or plots.
"""

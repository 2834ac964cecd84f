"""The doors: files, archives and arrays in, responses out.

`nwb`, `table` and `remote` read files, and `arrays` and `timed_arrays` take what is in memory. Only reading differs
between them: all end in `pipeline`, whose steps are in `selecting`, `windowing` and `guards`.
It may import `responses` and `messages`, and never JAX or anything that fits or plots.
"""

"""The HTML report of a fit.

`page` assembles it from `answers` and `provenance`, which are its words, and from `figures`. This package
may import plot/, results/ and what lies beneath them, but not batches/ or cli/.
"""

"""Spike trains to counts, without the gaps in the recording that their silence shows.

It may import the rest of `io.windowing`, which does not import it.
"""

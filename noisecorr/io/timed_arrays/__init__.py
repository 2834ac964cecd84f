"""Spike times and traces that are already in memory, cut into trials as an NWB file's are.

The objects of pynapple and neo are known by their attributes, so that neither need be installed.
"""

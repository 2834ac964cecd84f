"""Readers of what is already in memory: responses by trial, spike times and traces.

The objects of pynapple and neo are known by their attributes, so that neither need be installed.
"""

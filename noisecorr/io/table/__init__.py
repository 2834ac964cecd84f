"""CSV, TSV and xlsx files in, responses out.

It may import the shared parts of `io`, and `responses`, and nothing of NWB.
"""

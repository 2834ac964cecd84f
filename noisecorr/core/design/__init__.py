"""What is known of the trials before any response: their conditions and times, kernels, and basis functions.

It imports nothing else in core/.
"""

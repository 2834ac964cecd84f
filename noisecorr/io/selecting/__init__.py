"""Tables of trials or neurons: reading their columns, choosing their rows, and checking their quality flags.

It may import `io.calls`, `responses` and `messages`, and no file reader.
"""

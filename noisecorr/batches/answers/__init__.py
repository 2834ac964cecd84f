"""What a command or a batch can ask of each fit: the noise that is left, groups of neurons, and a contrast.

`questions` holds and checks what was asked, and `datasets` asks the fit. `estimates` lists the answers for the summary,
and `panels` draws them across recordings.
"""

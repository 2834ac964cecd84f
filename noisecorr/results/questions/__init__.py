"""The questions that papers ask of a fit: contrasts, modes and discriminability. It imports the rest of results/."""

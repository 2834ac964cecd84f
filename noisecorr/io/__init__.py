"""Files and archives in, responses out. Nothing here imports JAX."""

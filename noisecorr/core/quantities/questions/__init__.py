"""Contrasts, modes and discriminability, from a posterior. It imports the rest of quantities/."""

"""A closed-form pilot fit: the mean's kernel, the scale, and coupled pairs. It imports design/."""

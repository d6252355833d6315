"""What is assumed of a spectrum: the families of priors, their search, and their weighing.

`smooth` and `sharp` define the families, and `envelopes` those of signed functions. `weighing.weighed` fits
them to a problem. The numbers that shape a family stand in its own module, as a table.
"""

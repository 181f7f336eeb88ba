"""`fit` and its kin: check input, search, and return labelled NumPy results. Internal."""

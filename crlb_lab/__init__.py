"""What the notebooks and the `crlb` command need besides the Fisher-information maths."""

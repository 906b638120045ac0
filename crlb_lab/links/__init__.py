"""`Link` and `Terminal`: a measurement as the reader describes it."""

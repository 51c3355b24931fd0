"""`robu`: robust variance estimation with simple weights."""

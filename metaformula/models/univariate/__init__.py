"""`rma`: independent effects with one variance component."""

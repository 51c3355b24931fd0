"""`rma_mv`: dependent effects with any random terms."""

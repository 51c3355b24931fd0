"""What `rma` and `rma_mv` share: normal effects with a known V and random terms. `rma` is the case of one term."""

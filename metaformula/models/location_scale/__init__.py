"""`rma(scale=...)`: independent effects whose heterogeneity depends on moderators."""

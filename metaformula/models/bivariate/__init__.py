"""`riley`: two outcomes without their within-study correlations."""

"""What is exact: definitions, Gaussian averages, the replica calculation, series and closed forms."""

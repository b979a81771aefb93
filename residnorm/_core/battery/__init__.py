"""Each test's statistic is a function of a batch of samples, and the registry lists them all."""

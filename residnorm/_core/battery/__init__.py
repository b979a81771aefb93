"""The test statistics, by family, as kernels on a batch of samples; and their registry."""

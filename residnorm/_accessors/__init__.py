"""Front doors: the pandas and Dask accessors, and the statsmodels mixin."""

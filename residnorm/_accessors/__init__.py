"""Users reach the analyses through these pandas and Dask accessors, and a statsmodels mixin."""

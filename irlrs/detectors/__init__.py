"""The detection methods, a module each. No dask, xarray or files here."""

"""Plans tiles, runs them on dask, and writes and resumes the result store."""

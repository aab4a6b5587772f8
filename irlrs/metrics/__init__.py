"""Detection metrics: counts for each chunk, a merge, and a final division."""

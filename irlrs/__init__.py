"""Small-target detection by low-rank and sparse decomposition."""

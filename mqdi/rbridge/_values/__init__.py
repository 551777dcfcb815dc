"""R's values, and their counterparts in pandas, NumPy and SciPy."""

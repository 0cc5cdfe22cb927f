"""A random intercept for each group of rows, integrated around the row-wise E-step."""

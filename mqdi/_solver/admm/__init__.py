"""A solver for large cells, built on the BLAS.

A cell's objective is a sum of convex functions, each with one kink: n rows, whose residual is
``y_i - x_i . b``, and then 1 + p columns, whose residual is ``-b_j``. Arrays "by kink" follow
that order. `iteration` runs the alternating direction method of multipliers (ADMM) on the
`working_set` of kinks near to the fit, in single precision. Its estimate proves nothing: either
`bound` certifies it in double precision, or `crossover` turns it into a start for the simplex.
`group` takes neighbouring penalties through those steps together.
"""

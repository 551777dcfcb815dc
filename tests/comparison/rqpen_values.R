# Records rqPen's exact fits, so that machines without rqPen can check mqdi against them.
# Usage: Rscript tests/comparison/rqpen_values.R tests/comparison/rqpen_values.json

library(rqPen)
set.seed(2024)
draw <- function(n, slopes) {
  x <- round(matrix(rnorm(n * length(slopes)), n), 3)
  list(x = x, y = round(drop(1 + x %*% slopes + 0.6 * rt(n, 4)), 4))
}
first <- draw(43, c(1.2, -0.6, 0.3, 0.15, 0, 0))
second <- draw(37, c(0.4, 0, 0.25, -0.2, 0, 0))
wide <- draw(19, c(1.5, -0.8, 0.4, numeric(21)))
weights <- rep(1:3, length.out = 43)

# Two experiments as one regression: an offset for the second, and each predictor in a group of two.
stacked_x <- cbind(rep(0:1, c(43, 37)), as.matrix(Matrix::bdiag(first$x, second$x)))
stacked_y <- c(first$y, second$y)
groups <- c(1, 2:7, 2:7)
factors <- c(0, rep(1, 6))

alphas <- c(0.24, 0.13, 0.07, 0.03)
levels <- c(0.2, 0.5, 0.85)
exact <- alist(alg = "br", scalex = FALSE, lambda.discard = FALSE)
joint <- alist(groups = groups, group.pen.factor = factors, norm = 1)
calls <- alist(
  lasso = rq.pen(first$x, first$y, levels, alphas, "LASSO"),
  lasso_wide = rq.pen(wide$x, wide$y, levels, alphas, "LASSO"),
  lasso_weights = rq.pen(first$x, first$y, levels, alphas * mean(weights), weights = weights),
  lasso_factors = rq.pen(first$x, first$y, levels, alphas, penalty.factor = c(2, 0, 0.5, 1, 1, 0)),
  scad = rq.pen(first$x, first$y, levels, alphas, "SCAD"),
  scad_wide = rq.pen(wide$x, wide$y, levels, alphas, "SCAD"),
  scad_gamma = rq.pen(first$x, first$y, levels, alphas, "SCAD", a = 10),
  mcp = rq.pen(first$x, first$y, levels, alphas, "MCP"),
  mcp_gamma = rq.pen(first$x, first$y, levels, alphas, "MCP", a = 1.5),
  # rqPen averages over the rows of both experiments, so they are doubled in size to match mqdi.
  joint_scad = rq.group.pen(2 * stacked_x, 2 * stacked_y, levels, penalty = "gSCAD", lambda = alphas),
  joint_mcp = rq.group.pen(2 * stacked_x, 2 * stacked_y, levels, penalty = "gMCP", lambda = alphas)
)

record <- function(call) {
  call <- as.call(c(as.list(call), if (call[[1]] == "rq.group.pen") joint, exact))
  # By level, then by penalty; the intercept comes first.
  coefficients <- lapply(eval(call)$models, function(model) t(model$coefficients))
  list(call = deparse1(call, width.cutoff = 500), coefficients = unname(coefficients))
}

versions <- sapply(c("rqPen", "quantreg"), packageDescription, fields = "Version")
jsonlite::write_json(
  list(
    versions = as.list(c(R = format(getRversion()), versions)),
    alphas = alphas, levels = levels, weights = weights,
    data = list(first = first, second = second, wide = wide),
    fits = lapply(calls, record)
  ),
  commandArgs(TRUE), auto_unbox = TRUE, digits = 12, pretty = TRUE
)

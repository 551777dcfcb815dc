# rq on the text of a formula, as an R user would call it.

fit_formula <- function(formula, data, new, levels) {
  formula <- as.formula(formula, env = asNamespace("splines"))
  fits <- function(method) {
    lapply(levels, function(level) suppressWarnings(quantreg::rq(formula, level, data, method = method)))
  }
  on_new_rows <- function(fit) unname(suppressWarnings(predict(fit, new)))
  simplex <- fits("br")
  list(
    objective = vapply(simplex, function(fit) fit$rho, 0),
    response = as.vector(model.response(simplex[[1]]$model)),
    predicted = sapply(simplex, on_new_rows),
    # The interior point method ends in the middle of the optima, and the simplex at a corner.
    is_unique = mapply(function(corner, middle) {
      max(abs(fitted(corner) - fitted(middle))) < 1e-5 * sd(fitted(corner))
    }, simplex, fits("fn"))
  )
}

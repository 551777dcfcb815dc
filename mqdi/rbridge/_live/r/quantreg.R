# One cell at a time through quantreg: minimise sum(rho(y - x b)) + sum(weights * abs(b)).
# Any intercept is a column of x, and row weights are already multiplied in.

# Two rows for each penalised slope, because the check loss is lopsided and the penalty is not.
simplex <- function(x, y, level, weights) {
  rows <- diag(weights, length(weights))[weights > 0, , drop = FALSE]
  quantreg::rq.fit.br(rbind(x, rows, -rows), c(y, numeric(2 * nrow(rows))), level)
}

interior_point <- function(x, y, level, weights, ...) {
  if (all(weights == 0)) {
    return(quantreg::rq.fit.fnb(x, y, level, ...))
  }
  if (ncol(x) == 1) {
    # rq.fit.lasso would take a lone column for an intercept, so it is given one that stays zero.
    padded <- interior_point(cbind(x, 0), y, level, c(weights, 1), ...)
    return(list(coefficients = padded$coefficients[1]))
  }
  # rq.fit.lasso charges half of its lambda.
  quantreg::rq.fit.lasso(x, y, level, lambda = 2 * weights, ...)
}

fit_levels <- function(x, y, levels, weights, method) {
  # The simplex refuses a singular design itself, but the interior point method returns nonsense.
  free <- x[, weights == 0, drop = FALSE]
  if (qr(free)$rank < ncol(free)) stop("Singular design matrix")
  fitter <- switch(method, br = simplex, fn = interior_point)
  unlist(lapply(levels, function(level) unname(fitter(x, y, level, weights)$coefficients)))
}

# quantreg refuses columns that depend on each other, unless a penalty tells them apart. The optimum
# needs only a basis, and the cheapest columns come first.
without_redundancy <- function(x, weights) {
  by_price <- order(weights)
  decomposition <- qr(rbind(x, diag(weights, length(weights)))[, by_price, drop = FALSE])
  sort(by_price[decomposition$pivot[seq_len(decomposition$rank)]])
}

# The simplex can cycle on tied responses, so they are parted by less than `compare` can see.
parted_simplex <- function(x, y, level, weights) {
  simplex(x, y + 1e-9 * sin(seq_along(y)^2), level, weights)
}

# The interior point method suits long tables, but can break down near a degenerate optimum.
best_fit <- function(x, y, level, weights) {
  kept <- without_redundancy(x, weights)
  cell <- list(x[, kept, drop = FALSE], y, level, weights[kept])
  attempt <- function(fitter, ...) do.call(fitter, c(cell, list(...)))$coefficients
  found <- tryCatch(attempt(interior_point, eps = 1e-11), error = identity, warning = identity)
  if (!is.numeric(found) || !all(is.finite(found))) found <- attempt(parted_simplex)
  replace(numeric(ncol(x)), kept, found)
}

duals <- function(x, y, level, weights) {
  kept <- without_redundancy(x, weights)
  fit <- parted_simplex(x[, kept, drop = FALSE], y, level, weights[kept])
  fit$dual[seq_along(y)] - (1 - level)
}

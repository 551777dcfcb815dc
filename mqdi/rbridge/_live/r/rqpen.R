# rqPen's fits and tuning, with its scaling of x turned off. `groups` is NULL for a penalty on each
# column, and otherwise numbers each column's group. `factors` has one entry for each column.

# Returns, with a column for each of the increasing levels, the chosen lambda, the coefficients,
# and those of the lasso that they were reweighted from.
fit_levels <- function(x, y, row_weights, levels, groups, factors, penalty, gamma, algorithm,
                       lambdas, tuning, folds) {
  run <- function(penalty, ..., cv = FALSE) {
    shape <- if (penalty != "LASSO") gamma
    if (is.null(groups) || penalty == "LASSO") {
      fitter <- if (cv) rqPen::rq.pen.cv else rqPen::rq.pen
      return(fitter(x, y,
        penalty = penalty, a = shape, penalty.factor = factors,
        alg = algorithm, scalex = FALSE, weights = row_weights, ...
      ))
    }
    fitter <- if (cv) rqPen::rq.group.pen.cv else rqPen::rq.group.pen
    fitter(x, y,
      penalty = paste0("g", penalty), a = shape, groups = groups, norm = 1,
      group.pen.factor = factors[match(seq_len(max(groups)), groups)],
      alg = algorithm, scalex = FALSE, ...
    )
  }

  chosen <- rep(lambdas[1], length(levels))
  if (identical(tuning, "cv")) {
    tuned <- run(penalty, tau = levels, lambda = lambdas, foldid = folds, cv = TRUE)
    lambdas <- tuned$fit$lambda
    chosen <- tuned$btr$lambda
  } else if (!is.null(tuning)) {
    path <- run(penalty, tau = levels, lambda = lambdas)
    lambdas <- path$lambda
    chosen <- rqPen::qic.select(path, method = toupper(tuning))$modelsInfo$lambda
  }

  # Fitted anew even after tuning, because rq.pen.cv leaves the weights out of its own final fit.
  # Its cut-off for zeros is absolute, and would erase the slope of a column in large units.
  coefficients <- function(penalty) {
    unlist(Map(function(level, lambda) {
      grid <- if (algorithm == "huber") approach(lambdas, lambda) else lambda
      fit <- run(penalty, tau = level, lambda = grid, lambda.discard = FALSE, coef.cutoff = 0)
      unname(as.matrix(fit$models[[1]]$coefficients)[, length(grid)])
    }, levels, chosen))
  }
  fitted <- coefficients(penalty)
  lasso <- if (penalty == "LASSO") fitted else coefficients("LASSO")
  list(lambdas = chosen, fitted = fitted, lasso = lasso)
}

# The Huber algorithm's answer depends on the path that leads to it, and it needs two lambdas.
approach <- function(lambdas, lambda) {
  path <- lambdas[lambdas >= lambda]
  if (length(path) > 1) path else c(2 * lambda, lambda)
}

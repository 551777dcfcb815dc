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
  n_training <- if (is.null(folds)) nrow(x) else nrow(x) - max(table(folds))
  explaining_short_tables(penalty != "LASSO" && n_training <= ncol(x) + 1, penalty, {
    if (identical(tuning, "cv")) {
      tuned <- run(penalty, tau = levels, lambda = lambdas, foldid = folds, cv = TRUE)
      lambdas <- tuned$fit$lambda
      chosen <- tuned$btr$lambda
    } else if (!is.null(tuning)) {
      path <- run(penalty, tau = levels, lambda = lambdas)
      lambdas <- path$lambda
      chosen <- rqPen::qic.select(path, method = toupper(tuning))$modelsInfo$lambda
    }
  })

  # Fitted anew even after tuning, because rq.pen.cv leaves the weights out of its own final fit.
  # Its cut-off for zeros is absolute, and would erase the slope of a column in large units.
  coefficients <- function(penalty, level, lambda) {
    grid <- if (algorithm == "huber") approach(lambdas, lambda) else lambda
    fit <- run(penalty, tau = level, lambda = grid, lambda.discard = FALSE, coef.cutoff = 0)
    unname(as.matrix(fit$models[[1]]$coefficients)[, length(grid)])
  }
  reweighted <- function(lasso, level, lambda) {
    norms <- if (is.null(groups)) abs(lasso[-1]) else ave(abs(lasso[-1]), groups, FUN = sum)
    if (all(norms >= gamma * lambda * factors)) {
      return(unpenalised_step(x, y, row_weights, level, penalty))
    }
    coefficients(penalty, level, lambda)
  }
  lasso <- Map(coefficients, "LASSO", levels, chosen, USE.NAMES = FALSE)
  fitted <- if (penalty == "LASSO") lasso else Map(reweighted, lasso, levels, chosen)
  list(lambdas = chosen, fitted = unlist(fitted), lasso = unlist(lasso))
}

# Where every slope is too large to be penalised, rqPen's step is `rq`. On a short table it fails,
# or repeats the fit at another lambda, so the step is taken here.
unpenalised_step <- function(x, y, row_weights, level, penalty) {
  design <- cbind(1, x)
  if (qr(design)$rank < ncol(design)) {
    stop(
      "at this alpha ", penalty, " leaves every predictor unpenalised, and the rows do not ",
      "determine so many slopes. ", short_table_remedy
    )
  }
  rows <- if (is.null(row_weights)) 1 else row_weights
  unname(quantreg::rq.fit.br(design * rows, y * rows, level)$coefficients)
}

short_table_remedy <- 'Raise the penalty, pass penalty="lasso", or use MultiQuantileRegressor.'

explaining_short_tables <- function(is_short, penalty, tuning) {
  if (!is_short) {
    return(tuning)
  }
  tryCatch(tuning, error = function(condition) {
    stop(
      "with no more rows than coefficients, it cannot tune ", penalty, " over values of `alphas` ",
      "that leave every predictor unpenalised. ", short_table_remedy,
      " (R: ", conditionMessage(condition), ")"
    )
  })
}

# The Huber algorithm's answer depends on the path that leads to it, and it needs two lambdas.
approach <- function(lambdas, lambda) {
  path <- lambdas[lambdas >= lambda]
  if (length(path) > 1) path else c(2 * lambda, lambda)
}

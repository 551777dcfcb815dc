# R's answers for tests/inference/test_designs.py.

fitted_quantiles <- function(table, new, tau) {
  fit <- quantreg::rq(y ~ a + b + c, tau, table)
  found <- predict(fit, new, interval = "confidence", level = 0.95, se = "nid")
  list(fitted = unname(found[, 1]), lower = unname(found[, 2]), upper = unname(found[, 3]))
}

random_effects <- function(estimate, error) {
  fit <- metafor::rma(
    as.vector(estimate), sei = as.vector(error), method = "REML", control = list(threshold = 1e-12)
  )
  c(as.numeric(fit$beta), sqrt(fit$tau2), fit$I2 / 100)
}

# One Newton step from the fit is weighted least squares, which is refitted without each cluster.
jackknife <- function(table, tau) {
  fit <- quantreg::rq(y ~ a + b, tau, table)
  r <- resid(fit)
  h <- quantreg::bandwidth.rq(tau, length(r))
  h <- (qnorm(tau + h) - qnorm(tau - h)) * min(sd(r), IQR(r) / 1.34)
  density <- dnorm(r / h) / h
  working <- (fit$dual - (1 - tau)) / density
  changes <- sapply(unique(table$group), function(g) {
    kept <- table$group != g
    x <- fit$x[kept, ]
    solve(crossprod(x, density[kept] * x), crossprod(x, (density * working)[kept]))
  })
  sqrt(rowSums(changes^2) * (ncol(changes) - 1) / ncol(changes))
}

wild_bootstrap <- function(table, tau) {
  set.seed(1)
  fit <- quantreg::rq(y ~ a + b, tau, table)
  unname(summary(fit, se = "boot", cluster = table$group, R = 1000)$coefficients[, 2])
}

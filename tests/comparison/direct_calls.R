# The calls that an R user would make, as references for the adapters.

rq <- function(x, y, ...) unname(coef(quantreg::rq(y ~ x, ...)))

rq_pen <- function(x, y, ...) unname(coef(rqPen::rq.pen(x, y, scalex = FALSE, ...)))

rq_pen_cv <- function(x, y, ...) {
  tuned <- rqPen::rq.pen.cv(x, y, scalex = FALSE, ...)
  list(lambda = tuned$btr$lambda, coefficients = unname(coef(tuned)))
}

rq_pen_qic <- function(x, y, method, ...) {
  tuned <- rqPen::qic.select(rqPen::rq.pen(x, y, scalex = FALSE, ...), method)
  list(lambda = tuned$modelsInfo$lambda, coefficients = unname(tuned$coefficients))
}

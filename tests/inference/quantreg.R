# quantreg's inference for a table whose first column is the response, as lines of "name,values".
# quantreg.csv holds those for samples.fixed_table(), from R 4.2.2 and quantreg 5.94.
answers <- function(table) suppressWarnings({
  names(table)[1] <- "y"
  levels <- c(0.03, 0.25, 0.5, 0.9)
  lines <- character()
  keep <- function(name, values) {
    lines <<- c(lines, paste0(name, ",", paste(sprintf("%.13g", values), collapse = " ")))
  }
  keep_test <- function(name, fits, ...) {
    test <- quantreg::anova.rqlist(fits, ...)
    keep(name, unlist(test$table[1, c("Tn", "ndf", "ddf", "pvalue")]))
  }

  for (se in c("nid", "ker")) {
    for (tau in levels) {
      rows <- summary(quantreg::rq(y ~ ., tau, table), se = se)$coefficients
      keep(paste(se, tau, "estimate"), rows[, 1])
      keep(paste(se, tau, "std_error"), rows[, 2])
      keep(paste(se, tau, "p_value"), rows[, 4])
      rows <- summary(quantreg::rq(y ~ . - 1, tau, table), se = se)$coefficients
      keep(paste(se, tau, "no intercept"), rows[, 2])
    }
    fits <- lapply(levels, function(tau) quantreg::rq(y ~ ., tau, table))
    keep_test(paste(se, "all slopes equal"), fits, se = se)
    keep_test(paste(se, "first slope equal"), fits, se = se, joint = FALSE)
    nested <- list(fits[[2]], quantreg::rq(y ~ 1, levels[2], table))
    keep_test(paste(se, "all slopes zero"), nested, se = se)
  }
  lines
})

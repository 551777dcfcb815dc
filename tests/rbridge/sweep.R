# Saves every data set of a package into a folder, and prints what R itself says of each table,
# vector or array in it: Rscript sweep.R FOLDER PACKAGE...

as_numbers <- function(x) {
  if (is.character(x)) ifelse(is.na(x), NA, nchar(x)) else as.numeric(unclass(x))
}

as_columns <- function(x) {
  if (is.data.frame(x)) {
    do.call(c, unname(lapply(x, as_columns)))
  } else if (is.matrix(x)) {
    lapply(seq_len(ncol(x)), function(j) as_numbers(unclass(x)[, j]))
  } else {
    list(as_numbers(x))
  }
}

column_names <- function(x) {
  wide <- vapply(x, function(column) NCOL(column) > 1, NA)
  unlist(Map(function(name, column, wide) {
    if (wide) paste(name, colnames(column), sep = ".") else name
  }, names(x), x, wide))
}

report <- function(x, place) {
  if (inherits(x, "dist")) x <- as.matrix(x)
  if (is.list(x) && !is.data.frame(x)) {
    keys <- if (is.null(names(x))) seq_along(x) else names(x)
    return(for (i in seq_along(x)) report(x[[i]], c(place, keys[i])))
  }
  columns <- as_columns(x)
  if (is.data.frame(x)) {
    shape <- c(nrow(x), length(columns))
    labels <- c(if (is.character(attr(x, "row.names"))) rownames(x), column_names(x))
  } else {
    shape <- if (is.null(dim(x))) length(x) else dim(x)
    labels <- if (is.null(dim(x))) names(x) else unlist(dimnames(x))
  }
  fields <- list(
    place, shape, labels, vapply(columns, function(column) sum(is.na(column)), 0),
    sprintf("%.17g", vapply(columns, sum, 0, na.rm = TRUE))
  )
  cat(vapply(fields, paste, "", collapse = "|"), "\n", sep = "\t")
}

arguments <- commandArgs(trailingOnly = TRUE)
for (package in arguments[-1]) {
  items <- data(package = package)$results[, "Item"]
  for (topic in unique(sub(".*[(](.*)[)]", "\\1", items))) {
    objects <- new.env()
    data(list = topic, package = package, envir = objects)
    save(list = ls(objects), envir = objects, compression_level = 1,
         file = file.path(arguments[1], paste0(package, "-", topic, ".rda")))
    for (name in ls(objects)) report(objects[[name]], c(package, topic, name))
  }
}

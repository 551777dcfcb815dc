# The data sets of installed packages. `utils::data` reads them without loading the package.

catalogue <- function(package) {
  found <- utils::data(package = package)$results
  list(items = unname(found[, "Item"]), titles = unname(found[, "Title"]))
}

packages_with <- function(name) {
  found <- suppressWarnings(utils::data(package = .packages(all.available = TRUE))$results)
  list(packages = unique(unname(found[sub(" [(].*", "", found[, "Item"]) == name, "Package"])))
}

load_topic <- function(topic, package) {
  # Some data sets are scripts, which expect R's usual packages; none needs the workspace.
  objects <- new.env(parent = parent.env(globalenv()))
  # An unknown name only warns, and Python has more to say about it.
  unknown <- gettextf("data set %s not found", sQuote(topic), domain = "R-utils")
  withCallingHandlers(
    utils::data(list = topic, package = package, envir = objects),
    warning = function(condition) {
      if (conditionMessage(condition) == unknown) invokeRestart("muffleWarning")
    }
  )
  mget(sort(ls(objects, all.names = TRUE), method = "radix"), objects)
}

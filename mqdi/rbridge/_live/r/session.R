# The one entry point of every call from Python. Values cross in R's own serial format, so R's
# types, gaps and encodings arrive as they are, and no text is ever parsed as code.

scripts <- new.env()

load_script <- function(path) {
  if (is.null(scripts[[path]])) {
    # As if in stats, so that a `coef` or `c` in the user's workspace cannot mask R's own.
    functions <- new.env(parent = asNamespace("stats"))
    sys.source(path, functions, keep.source = FALSE)
    scripts[[path]] <- functions
  }
  scripts[[path]]
}

is_installed <- function(package) {
  grepl("^[A-Za-z][A-Za-z0-9.]*$", package) && length(find.package(package, quiet = TRUE)) > 0
}

run <- function(request) {
  absent <- Filter(Negate(is_installed), as.character(request$needs))
  if (length(absent)) {
    return(list(absent = absent))
  }
  target <- get(request$name, load_script(request$script), inherits = FALSE)
  list(value = do.call(target, request$arguments))
}

respond <- function(payload) {
  request <- unserialize(payload)
  warnings <- character()
  reply <- tryCatch(
    withCallingHandlers(
      run(request),
      warning = function(condition) {
        warnings <<- c(warnings, conditionMessage(condition))
        tryInvokeRestart("muffleWarning")
      },
      packageStartupMessage = function(condition) tryInvokeRestart("muffleMessage")
    ),
    error = function(condition) list(error = conditionMessage(condition))
  )
  reply$warnings <- unique(warnings)

  # A file, because serialising to memory holds two more copies of the value at once.
  connection <- file(request$reply, "wb")
  on.exit(close(connection))
  # R warns that a function's package may be absent on loading; Python loads no functions.
  suppressWarnings(serialize(reply, connection, xdr = FALSE, version = 2))
}

# Run by Rscript, the request is in the file that the one argument names. Packages are looked for
# where the caller's R looks.
if (sys.nframe() == 0) {
  libraries <- strsplit(Sys.getenv("MQDI_R_LIBRARIES"), .Platform$path.sep, fixed = TRUE)[[1]]
  if (length(libraries)) .libPaths(libraries)
  path <- commandArgs(trailingOnly = TRUE)
  respond(readBin(path, "raw", file.size(path)))
}

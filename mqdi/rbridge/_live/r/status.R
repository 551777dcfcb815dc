# Run by Rscript, so that packages are reported even where rpy2 is broken. The arguments name
# packages; a line for each gives its name, its version if installed, and why it fails to load.

# Packages are looked for where the caller's R looks.
libraries <- strsplit(Sys.getenv("MQDI_R_LIBRARIES"), .Platform$path.sep, fixed = TRUE)[[1]]
if (length(libraries)) .libPaths(libraries)

# We read only the data of these, which needs none of their dependencies.
data_only <- c("mixOmics", "FusionLearn")

for (package in commandArgs(trailingOnly = TRUE)) {
  version <- failure <- ""
  if (length(find.package(package, quiet = TRUE))) {
    version <- utils::packageDescription(package, fields = "Version")
    if (!package %in% data_only) {
      failure <- tryCatch({ loadNamespace(package); "" }, error = conditionMessage)
    }
  }
  cat("\npackage", package, version, gsub("\\s+", " ", failure), "\n", sep = "\t")
}

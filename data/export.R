# Writes the bundled data sets, and the order of their factor levels, from the R packages.
# Usage: Rscript data/export.R data
folder <- commandArgs(TRUE)[1]
sources <- list(
  metadat = data(package = "metadat")$results[, "Item"],
  clubSandwich = c("SATcoaching", "dropoutPrevention"),
  robumeta = c("hierdat", "corrdat")
)

# A data set is one table, or a list whose tables are named "set.table".
tables_of <- function(set, name) {
  if (is.data.frame(set)) return(setNames(list(set), name))
  tables <- Filter(function(part) is.data.frame(part) || is.matrix(part), set)
  setNames(tables, paste(name, names(tables), sep = "."))
}

orders <- list()
for (package in names(sources)) for (item in sources[[package]]) {
  tables <- tables_of(get(data(list = item, package = package)), sub("^dat\\.", "", item))
  for (name in names(tables)) {
    table <- as.data.frame(tables[[name]])
    path <- file.path(folder, paste0(name, ".csv"))
    write.csv(table, path, row.names = is.matrix(tables[[name]]), fileEncoding = "UTF-8")
    factors <- Filter(is.factor, table)
    if (length(factors)) orders[[name]] <- lapply(factors, function(f) list(levels = I(levels(f)), ordered = is.ordered(f)))
  }
}
writeLines(jsonlite::toJSON(orders, auto_unbox = TRUE, pretty = TRUE), file.path(folder, "levels.json"))

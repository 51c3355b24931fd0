# Writes the R files that the tests read. Usage: Rscript tests/io/write_r_files.R tests/io
setwd(commandArgs(TRUE)[1])
dat <- data.frame(id = 1:3, yi = c(0.5, NA, -1), n = c(10L, NA, 30L), who = c("M\u00fcller", NA, "None"),
                  dose = factor(c("low", NA, "high"), c("low", "mid", "high")), ok = c(TRUE, NA, FALSE),
                  rank = ordered(c("b", "a", "b"), c("b", "a")), day = as.Date("2020-01-02") + 0:2)
class(dat) <- c("escalc", "data.frame")
other <- data.frame(x = 1.5)
saveRDS(dat, "sheet.rds")
save(dat, other, file = "sheets.RData", compress = "xz")

# One table as R, haven and dplyr save it. The file names say what is special about each.
suppressMessages({library(dplyr); library(haven)})
dir.create("saved", showWarnings = FALSE); setwd("saved")
base <- data.frame(yi = c(0.1, 0.5, NA, 0.3), age = c("\u2265 18", "child", NA, "child"), id = 4:1)
saveRDS(group_by(as_tibble(base), age), "grouped.rds")
saveRDS(rowwise(base), "rowwise.rds")
saveRDS(mutate(base, z = scale(yi), m = cbind(a = 1:4, b = 5:8), l = as.list(1:4), t = tibble(u = 4:1),
               text = as.character(yi), gap = as.Date("2020-01-09") - as.Date("2020-01-02")), "columns.rds")
unmarked <- base; Encoding(unmarked$age) <- "unknown"
saveRDS(unmarked, "unmarked.rds", version = 2)
saveRDS(base, "ascii.rds", ascii = TRUE)
coded <- transform(base, age = factor(age)); contrasts(coded$age) <- contr.sum(2)
saveRDS(coded, "contrasts.rds")
fit <- lm(yi ~ id, base); twice <- compiler::cmpfun(function(x) 2 * x); place <- new.env(); picker <- base::identity
saveRDS(fit, "fit.rds")
save(base, fit, twice, place, picker, file = "workspace.RData")
spss <- mutate(base, arm = labelled_spss(c(2, 1, -99, 1), c(drug = 2, placebo = 1, unknown = -99), na_values = -99),
               n = labelled_spss(c(20, 999, 30, 40), c(unknown = 999), na_range = c(900, 1000)))
saveRDS(spss, "labelled.rds")
write_sav(spss, "labelled.sav")
write_sav(spss, "labelled.zsav", compress = "zsav")
write_dta(mutate(base, arm = labelled(c(2, 1, tagged_na("a"), 1), c(drug = 2, placebo = 1, unknown = tagged_na("a"))),
                 n = c(20, NA, 30, 40), twice = labelled(c(1, 2, 3, 3), c(a = 1, a = 2, b = 3))), "labelled.dta")
write_xpt(base, "plain.xpt")
write_sas(base, "plain.sas7bdat")

# R's side of speed.py. Prints seconds and the answer. Usage: Rscript speed.R ANALYSIS CSV REPLICATES
suppressMessages({library(metafor); library(clubSandwich); library(robumeta)})
args <- commandArgs(TRUE)
d <- read.csv(args[2])
sparse <- nrow(d) > 500  # whichever of metafor's two modes is faster at this size
cpu <- function(work) sum(system.time(work)[1:2])
# Deprecated in favour of vcalc(), which would add seconds to the time of R.
constant_V <- function(d) suppressWarnings(impute_covariance_matrix(d$vi, cluster = d$study, r = 0.6))

multilevel <- function(d) {
  d <- d[order(d$study), ]
  V <- constant_V(d)
  res <- rma.mv(yi ~ x + g, V, random = ~ 1 | study/es, data = d, sparse = sparse)
  S <- vcovCR(res, type = "CR2")
  coef_test(res, S)
  Wald_test(res, constrain_zero(3:5), S)$p_val
}
univariate <- function(d) rma(yi ~ x + g, vi, data = d)$QM
crossed <- function(d) rma.mv(yi ~ x + g, vi, random = list(~ 1 | study, ~ 1 | species, ~ 1 | es), data = d)$QM

# One bootstrap replicate: refit, CR0, F. wildmeta does this once per replicate.
naive_F <- function(res) Wald_test(res, constrain_equal(1:3), vcov = "CR0", test = "Naive-F")$Fstat
bootstrap_mv <- function(d) naive_F(rma.mv(yi ~ 0 + study_type + hrs + test, V, random = ~ 1 | study/es, data = d))
bootstrap_che <- function(d) {
  V <- constant_V(d)
  naive_F(rma.mv(yi ~ 0 + g + x, V, random = ~ 1 | study/es, data = d))
}
bootstrap_robu <- function(d) naive_F(robu(yi ~ 0 + study_type + hrs + test, data = d, studynum = study, var.eff.size = V, small = FALSE))

analysis <- get(args[1])
invisible(analysis(head(d[order(d$study), ], 70)))  # warm up
if (startsWith(args[1], "bootstrap")) {
  timed <- 20  # replicates run; the total is scaled up from these
  cluster <- factor(d$study)
  flip <- function() replace(d, "yi", d$yi * sample(c(-1, 1), nlevels(cluster), TRUE)[cluster])
  set.seed(1)
  seconds <- cpu(for (i in 1:timed) analysis(flip())) / timed * as.numeric(args[3])
  answer <- analysis(d)
} else {
  seconds <- cpu(answer <- analysis(d))
}
cat(seconds, format(answer, digits = 10), "\n")

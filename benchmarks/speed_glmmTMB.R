# glmmTMB's side of speed.py. Prints seconds and the moderators' Wald statistic.
# Usage: Rscript speed_glmmTMB.R FORMULA CSV
suppressMessages(library(glmmTMB))
args <- commandArgs(TRUE)
d <- read.csv(args[2])
# The dispersion of a Gaussian response is its variance before version 1.1.10, and its standard deviation since.
d$known <- log(d$vi) / (if (packageVersion("glmmTMB") < "1.1.10") 1 else 2)
invisible(glmmTMB(yi ~ 1 + (1 | study), data = head(d, 200)))  # warm up
time <- system.time(fit <- glmmTMB(as.formula(args[1]), dispformula = ~ 0 + offset(known), data = d, REML = TRUE))
beta <- fixef(fit)$cond
tested <- names(beta) != "(Intercept)"
QM <- drop(beta[tested] %*% solve(vcov(fit)$cond[tested, tested], beta[tested]))
cat(time[[1]] + time[[2]], format(QM, digits = 10), "\n")

# Kriges the job that gstat.py left in the working directory, and writes the seconds taken, the
# estimates and the variances. gstat uses one core, so the targets are shared between forks.
suppressMessages({
  library(sp)
  library(gstat)
  library(parallel)
})

settings <- as.list(as.numeric(commandArgs(trailingOnly = TRUE)))
names(settings) <- c("ndim", "n_drift", "nugget", "neighbors", "cores", "n_first", "correlation")
axes <- c("x", "y", "z")[seq_len(settings$ndim)]
drift <- sprintf("f%d", seq_len(settings$n_drift))

read_points <- function(path, columns) {
  numbers <- readBin(path, "double", file.size(path) / 8)
  table <- matrix(numbers, ncol = length(columns), byrow = TRUE, dimnames = list(NULL, columns))
  SpatialPointsDataFrame(table[, axes, drop = FALSE], as.data.frame(table))
}
samples <- read_points("samples", c(axes, drift, "value"))
targets <- read_points("targets", c(axes, drift))
shares <- splitIndices(length(targets), min(settings$cores, length(targets)))
shares <- lapply(shares, function(rows) targets[rows, ])

model <- vgm(settings$nugget, "Nug", 0)
structures <- read.table("model", col.names = c(
  "family", "sill", "scale", "nu", "azimuth", "dip", "ratio", "vertical_ratio"
))
for (s in split(structures, seq_len(nrow(structures)))) {
  anis <- c(s$azimuth, s$dip, 0, s$ratio, s$vertical_ratio)
  model <- suppressWarnings(
    vgm(s$sill, s$family, s$scale, kappa = s$nu, anis = anis, add.to = model)
  )
}
formula <- reformulate(c("1", drift), "value")

solve_share <- function(share) {
  krige(formula, samples, share, model, nmax = settings$neighbors, debug.level = 0)@data
}
if (settings$n_first > 0) {
  first <- seq_len(settings$n_first)
  cross <- model
  cross$psill <- ifelse(model$model == "Nug", 0, settings$correlation * model$psill)
  joint <- gstat(NULL, "var1", formula, samples[first, ], model = model, nmax = settings$neighbors)
  joint <- gstat(joint, "var2", formula, samples[-first, ], model = model, nmax = settings$neighbors)
  joint <- gstat(joint, c("var1", "var2"), model = cross)
  solve_share <- function(share) predict(joint, share, debug.level = 0)@data
}
seconds <- system.time(parts <- mclapply(shares, solve_share, mc.cores = settings$cores))
for (part in parts) if (inherits(part, "try-error")) stop(part)

column <- function(name) unlist(lapply(parts, `[[`, name), use.names = FALSE)
writeBin(c(seconds[["elapsed"]], column("var1.pred"), column("var1.var")), "result")

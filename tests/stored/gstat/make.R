# Writes samples.csv, targets.csv and results.csv. Run it in this folder: Rscript make.R
# The stored files are from gstat 2.1-0.
library(sp)
library(spacetime)
library(gstat)

set.seed(1)
stations <- data.frame(x = round(runif(12, 0, 100), 2), y = round(runif(12, 0, 100), 2))
samples <- data.frame(stations[rep(1:12, 5), ], day = rep(0:4, each = 12), row.names = NULL)
samples <- samples[sort(sample(60, 45)), ]
samples$v <- round(sin(samples$x / 20) + cos(samples$day) + rnorm(45, sd = 0.3), 3)
samples$z <- samples$day * 10
targets <- data.frame(x = c(10, 55, 80, stations$x[1]), y = c(20, 50, 95, stations$y[1]))
targets$day <- c(0, 1, 3, 5)
targets$z <- targets$day * 10

results <- list()
keep <- function(name, kriged) {
  results[[name]] <<- data.frame(name, estimate = kriged$var1.pred, variance = kriged$var1.var)
}

flat <- samples[!duplicated(samples[c("x", "y")]), ]
on_plane <- function(model) krige(v ~ 1, ~ x + y, flat, targets, model, debug.level = 0)
keep("stable", on_plane(vgm(1, "Exc", 30, 0.1, kappa = 1.4)))
keep("circular", on_plane(vgm(1, "Cir", 60, 0.1, anis = c(30, 0.5))))
keep("hole", on_plane(vgm(1, "Hol", 12, 0.1)))
keep("wave", on_plane(vgm(1, "Wav", 40, 0.1)))

in_depth <- function(model) krige(v ~ 1, ~ x + y + z, samples, targets, model, debug.level = 0)
keep("rake", in_depth(vgm(1, "Sph", 90, 0.1, anis = c(30, 20, 40, 0.6, 0.3))))

start <- as.POSIXct("2024-01-01", tz = "UTC")
in_time <- function(table) {
  STIDF(SpatialPoints(table[c("x", "y")]), start + table$day * 86400, table["day"])
}
readings <- in_time(samples)
readings@data$v <- samples$v
over_time <- function(model) {
  attr(model, "temporal unit") <- "days"
  krigeST(v ~ 1, readings, as(in_time(targets), "STI"), model, computeVar = TRUE)@data
}
keep("productsum", over_time(
  vgmST("productSum", space = vgm(1, "Exp", 30, 0.2), time = vgm(0.5, "Sph", 4, 0.1), k = 0.7)
))
keep("separable", over_time(
  vgmST("separable", space = vgm(0.8, "Exp", 30, 0.2), time = vgm(0.9, "Sph", 4, 0.1), sill = 2)
))

write.csv(samples, "samples.csv", row.names = FALSE)
write.csv(targets, "targets.csv", row.names = FALSE)
write.csv(do.call(rbind, results), "results.csv", row.names = FALSE)

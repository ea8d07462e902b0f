# Writes the files in r/ from the Danish example. Run in this folder: Rscript make_r_files.R
# The lists have the fields that demography's demogdata() and StMoMo's StMoMoData() document.
all <- read.csv("../../jaxmort/data/embedded/denmark.csv")
all <- all[all$year >= 2010, ]
labels <- c(0:98, "99+")
grid <- function(sex, column) {
  matrix(all[all$sex == sex, column], 100, dimnames = list(labels, 2010:2012))
}
sexes <- c(female = "female", male = "male")
pop <- lapply(sexes, grid, "exposure")
deaths <- lapply(sexes, grid, "deaths")
dk <- structure(
  list(type = "mortality", label = "Denmark", lambda = 0, year = 2010:2012, age = 0:99,
       pop = pop, rate = Map(`/`, deaths, pop)),
  class = "demogdata")
stmomo <- function(Ext, type) structure(
  list(Dxt = deaths$female, Ext = Ext, ages = 0:99, years = 2010:2012, type = type,
       series = "female", label = "Denmark"),
  class = "StMoMoData")
central <- stmomo(pop$female, "central")
births <- structure(modifyList(dk, list(type = "fertility")), class = "demogdata")
remark <- "not a table"
frame <- transform(all, sex = factor(sex))

dir.create("r", showWarnings = FALSE)
saveRDS(dk, "r/demogdata.rds")
saveRDS(stmomo(pop$female + deaths$female / 2, "initial"), "r/initial.rds", compress = "xz")
saveRDS(tibble::as_tibble(frame), "r/tibble.rds", version = 2)
saveRDS(frame, "r/frame.rds", compress = "bzip2")
saveRDS(t(dk$rate$female), "r/Denmark_female_mx.rds")
save(central, births, remark, file = "r/several.rda")
exposure <- pop
save(deaths, exposure, file = "r/Denmark.RData")

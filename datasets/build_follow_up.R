# Build the data sets with visits, late entry, clusters and recurrences in addhaz/datasets/data,
# from Debian's r-cran-kmsurv, r-cran-msm and r-cran-survival. Run from the project's root.
#
# The loaders in addhaz/datasets/_follow_up.py credit each study.
save_as <- function(frame, name) {
  path <- sprintf("addhaz/datasets/data/%s.csv", name)
  write.csv(frame, path, row.names = FALSE, quote = FALSE, na = "")
}

data(bcdeter, package = "KMsurv")
save_as(with(bcdeter, data.frame(left = lower, right = upper, chemotherapy = treat - 1)), "cosmesis")

# A patient is ill from the first angiogram that shows vasculopathy, whatever later ones show.
patient <- function(visits) {
  days <- round(365 * visits$years)
  found <- min(days[visits$state %in% 2:3], Inf)
  data.frame(
    id = visits$PTNUM[1], last_free = max(days[visits$state == 1 & days < found]),
    cav_time = min(found, max(days)), cav = as.integer(is.finite(found)),
    death_time = max(days), death = as.integer(any(visits$state == 4)),
    age = round(visits$age[1], 1), donor_age = visits$dage[1], female = visits$sex[1],
    ischaemic = as.integer(visits$pdiag[1] == "IHD")
  )
}
save_as(do.call(rbind, lapply(split(msm::cav, msm::cav$PTNUM), patient)), "transplant")

save_as(with(survival::mgus2, data.frame(
  id, progression_time = ptime, progression = pstat, death_time = futime, death, age,
  male = as.integer(sex == "M"), haemoglobin = hgb, spike = mspike
)), "mgus")

save_as(with(survival::retinopathy, data.frame(
  id, time = futime, blind = status, treated = trt, adult = as.integer(type == "adult"), risk
)), "retinopathy")

save_as(with(survival::cgd, data.frame(
  id, start = tstart, stop = tstop, infection = status, interferon = as.integer(treat == "rIFN-g"),
  age, female = as.integer(sex == "female"), autosomal = as.integer(inherit == "autosomal"),
  centre = as.integer(center)
)), "cgd")

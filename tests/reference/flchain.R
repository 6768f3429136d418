# An extract of a real cohort whose mortality is far from linear in age. Run from this folder:
# Rscript flchain.R
#
# flchain.csv: 7,874 residents of Olmsted County, Minnesota, aged 50 or more, studied by Kyle et al.
# (2006, New England Journal of Medicine 354, 1362-1369) and Dispenzieri et al. (2012, Mayo Clinic
# Proceedings 87, 512-523). From R's survival package (Therneau; LGPL >= 2). The cause is 0 for the
# living, 1 for a death from circulatory disease and 2 for any other death.

cohort <- survival::flchain
extract <- data.frame(
  days = cohort$futime,
  cause = cohort$death * ifelse(cohort$chapter %in% "Circulatory", 1, 2),
  age = cohort$age,
  male = as.integer(cohort$sex == "M")
)
write.csv(extract, "flchain.csv", row.names = FALSE, quote = FALSE)

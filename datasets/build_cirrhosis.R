# Build addhaz/datasets/data/cirrhosis.csv from Debian's r-cran-timereg. Run from the project's root.
#
# The trial is by the Copenhagen Study Group for Liver Diseases (Schlichting et al. 1983); timereg
# credits P. K. Andersen for its copy, `csl`. That has a row for each visit, times in years of 365
# days, age less 60, and treat = 0 for prednisone. This keeps what was known at entry.
data(csl, package = "timereg")
out <- with(csl[!duplicated(csl$id), ], data.frame(
  id, days = round(eventT * 365), death = dc, prednisone = 1 - treat, male = sex, age = age + 60,
  prothrombin = prot.base
))
write.csv(out, "addhaz/datasets/data/cirrhosis.csv", row.names = FALSE, quote = FALSE)

# Build addhaz/datasets/data/melanoma.csv from Debian's r-cran-boot. Run from the project's root.
#
# The data were collected by K. T. Drzewiecki at Odense University Hospital, and published by
# Andersen, Borgan, Gill and Keiding (1993).
out <- with(boot::melanoma, data.frame(
  days = time, cause = c("melanoma", "alive", "other")[status], male = sex, age, year, thickness, ulcer
))
write.csv(out, "addhaz/datasets/data/melanoma.csv", row.names = FALSE, quote = FALSE)

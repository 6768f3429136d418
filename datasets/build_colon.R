# Builds addhaz/datasets/data/colon.csv. From the root of the repository:
#
#     apt-get install r-cran-survival
#     Rscript datasets/build_colon.R
#
# The data are from a trial of adjuvant levamisole and fluorouracil after resection of colon
# cancer, and are the work of its investigators:
#
#   Laurie JA, Moertel CG, Fleming TR, et al. (1989). Surgical adjuvant therapy of large-bowel
#     carcinoma. Journal of Clinical Oncology 7, 1447-1456.
#   Moertel CG, Fleming TR, Macdonald JS, et al. (1990). Levamisole and fluorouracil for adjuvant
#     therapy of resected colon carcinoma. New England Journal of Medicine.
#
# Terry Therneau distributes them as `colon` in R's survival package (LGPL 2 or later), with two
# rows for each patient. This script puts those side by side and turns days into years. It
# changes no value and drops no patient. The covariates keep the package's names and codes:
#
#   rx        Obs (observation), Lev (levamisole) or Lev+5FU (levamisole and fluorouracil)
#   lev5fu    1 if rx is Lev+5FU
#   sex       1 = male
#   age       years
#   obstruct  1 = the tumour obstructed the colon
#   perfor    1 = the colon was perforated
#   adhere    1 = the tumour adhered to nearby organs
#   nodes     lymph nodes with detectable cancer (18 missing)
#   node4     1 = more than 4 positive nodes, as recorded; it does not always agree with `nodes`
#   differ    differentiation: 1 well, 2 moderate, 3 poor (23 missing)
#   extent    local spread: 1 submucosa, 2 muscle, 3 serosa, 4 contiguous structures
#   surg      time from surgery to registration: 0 short, 1 long

colon <- survival::colon
relapse <- colon[colon$etype == 1, ]
death <- colon[colon$etype == 2, ]
stopifnot(nrow(relapse) == 929, identical(relapse$id, death$id))

covariates <- c(
  "sex", "age", "obstruct", "perfor", "adhere", "nodes", "node4", "differ", "extent", "surg"
)
patients <- data.frame(
  id = relapse$id,
  relapse_time = relapse$time / 365.25,
  relapse = relapse$status,
  death_time = death$time / 365.25,
  death = death$status,
  rx = relapse$rx,
  lev5fu = as.integer(relapse$rx == "Lev+5FU"),
  relapse[covariates]
)
write.csv(patients, "addhaz/datasets/data/colon.csv", row.names = FALSE, quote = FALSE, na = "")

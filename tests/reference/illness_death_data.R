# Extracts of two real illness-death data sets. Run from this folder: Rscript illness_death_data.R
#
# mgus2.csv: 1,384 patients with monoclonal gammopathy, followed at the Mayo Clinic by Kyle et al.
# (2002, New England Journal of Medicine 346, 564-569). Times are in months. From R's survival
# package (Therneau; LGPL >= 2).
#
# bmt.csv: 137 patients given a bone marrow transplant for leukaemia, collected by Copelan et al.
# (1991, Blood 78, 838-843) and printed by Klein and Moeschberger (1997). Times are in days. From
# R's KMsurv package (GPL >= 3).

mgus2 <- survival::mgus2
mgus2$male <- as.integer(mgus2$sex == "M")
write.csv(mgus2[c("ptime", "pstat", "futime", "death", "age", "male")], "mgus2.csv",
          row.names = FALSE, quote = FALSE)

data(bmt, package = "KMsurv")
write.csv(bmt[c("t1", "d1", "t2", "d2", "ta", "da", "tc", "dc", "tp", "dp", "group", "z1", "z3", "z8")],
          "bmt.csv", row.names = FALSE, quote = FALSE)

# Writes the R files of this folder from simulated values. Run it here: Rscript write_r_files.R
survey <- read.csv("../cases/other-formats/sample.csv")
census <- read.csv("../cases/other-formats/frame.csv")
double_it <- function(x) 2 * x
save(survey, census, double_it, file = "study.RData", compress = "xz")
save(survey, file = "version2.rda", compress = "bzip2", version = 2)
saveRDS(survey, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(list(first = survey, second = survey[1:12, ], year = 2024), "list.rds")
saveRDS(matrix(1:4, 2), "matrix.rds")
saveRDS(structure(list(i = 1:2000000000), class = "data.frame", row.names = c(NA, -2000000000L)), "sequence.rds")

# The attributes are those that the packages haven and bit64 set.
kinds <- data.frame(row.names = c("w", "x", "y", "z"))
kinds$grade <- factor(c(10, 2, NA, 10))
kinds$town <- c("Plze\u0148", iconv("Gen\u00e8ve", "UTF-8", "latin1"), NA, "NA")
kinds$code <- as.character(c(7L, NA, 12L, 7L))
kinds$count <- c(1L, NA, 3L, 4L)
kinds$owner <- c(TRUE, FALSE, NA, TRUE)
kinds$row <- 1:4
kinds$tenure <- structure(
  c(1, 2, 3, NA),
  labels = c(owner = 1, other = 2, other = 3, skipped = NA),
  class = c("haven_labelled", "vctrs_vctr", "double")
)
kinds$income <- structure(
  c(1500, -9, 9998, 2500),
  labels = c(Refused = -9),
  na_values = -9,
  na_range = c(9990, Inf),
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
halves <- c(1L, 33554432L, 2L, 33554432L, 0L, NA, 5L, 0L) # 2^57 + 1, 2^57 + 2, NA and 5
kinds$id <- structure(readBin(writeBin(halves, raw()), "double", 4), class = "integer64")
kinds$visits <- list(1, 1:2, NULL, 3)
saveRDS(kinds, "kinds.rds")

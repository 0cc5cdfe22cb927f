# Release 1.2.0 wrote `stored` from this file, and `predicted` from that. Only each analysis's model,
# summary and coefficients are kept.
datasets:
  small:
    path: small.csv
    analyses:
      formula: {formula: "log(cost) ~ rcs(age) + grade * log(marker)", select: false}
      averaged: {outcome: score, predictors: [age, marker, grade], estimates: averaged}
      competing: {outcome: ended, event: cancer, competing: [other], time: months, predictors: [age, marker], keep: [age]}
      slopes: {outcome: score, groups: centre, random_slopes: [months], predictors: [age, marker, months]}

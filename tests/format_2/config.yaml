# Release 1.1.0 wrote `stored` from this file, and `predicted` from that. Only each analysis's model,
# summary and coefficients are kept.
datasets:
  small:
    path: small.csv
    analyses:
      flexible: {outcome: cost, predictors: [age, marker], splines: [age], keep: [age, marker]}
      survival: {outcome: died, time: months, predictors: [age, marker], keep: [age, marker]}
      multinomial: {outcome: grade, predictors: [age, marker], keep: [marker]}
      ordinal:
        outcome: grade
        family: ordinal
        levels: {grade: [low, middle, high]}
        predictors: [age, marker]
        keep: [marker]
      rate: {outcome: visits, family: negative-binomial, person_time: months, predictors: [age, marker], keep: [age]}
      groups: {outcome: score, groups: centre, predictors: [age, marker], keep: [age]}
      terms:
        outcome: cost
        family: gaussian
        predictors: [age, marker, grade]
        splines: [age]
        interactions: [[marker, marker], [grade, marker]]
        strength: 0
        sensitivity: false

# Release 1.0.0 wrote `stored` from this file. Its reports and its `.work` are left out.
datasets:
  small:
    path: small.csv
    analyses:
      main: {outcome: y, sensitivity: false}

# Three public matrices, from the untouched export: missel run config/matrices.yaml
# Each file comes from the folder that MISSEL_DATA_DIR names, or else is downloaded once.
datasets:
  # Ramus et al. (2016), PRIDE PXD001819: human proteins spiked into yeast, as MaxQuant exports them.
  spike-in:
    url: https://raw.githubusercontent.com/cran/wrProteo/b8a398d002a200db3252983300246167a2d47f23/inst/extdata/proteinGroups.txt.gz
    sha256: 33c0bcd1ceaf3819d472cda4c2c34ba18dbade5a8ff2b7d5eb24b5cc5ed2a359
    features: {name: Gene names, samples: LFQ intensity *}
    derive:
      dose: {extract: sample, pattern: "*amol_*"}
    filter:
      Reverse: {none_of: +}
      Potential contaminant: {none_of: +}
      dose: [5000, 25000]
    below_limit: "*"
    transform: log2
    analyses:
      main: {outcome: dose, event: 25000}

  # Zhang et al. (2017), from the R package DEP: what binds to chains of ubiquitin.
  pull-down:
    url: https://raw.githubusercontent.com/arnesmits/DEP/b425d8d0db67b15df4b8bcf87729ef0bf5800256/data/UbiLength.rda
    sha256: 8452e42419c79e3f299aad0dafccaacab8a60e5395e46f7dde7ef6f79b09605c
    features: {name: Gene.names, samples: LFQ.intensity.*}
    join:
      url: https://raw.githubusercontent.com/arnesmits/DEP/b425d8d0db67b15df4b8bcf87729ef0bf5800256/data/UbiLength_ExpDesign.rda
      sha256: 0a9f9ac38949822454c31d5c101c1abf8ec4bf689387161f126ec44fcafdc3ee
      by: label
    filter:
      Reverse: {none_of: +}
      Potential.contaminant: {none_of: +}
      condition: [Ctrl, Ubi6]
    below_limit: "*"
    transform: log2
    analyses:
      main: {outcome: condition, event: Ubi6, exclude: replicate}

  # Chan et al. (2016), from CIMCB's tutorial: urine metabolites in gastric cancer and in health.
  urine:
    url: https://raw.githubusercontent.com/CIMCB/MetabWorkflowTutorial/dadb9eff6dbe3c21cb5b21f6fb38d6ae1606d970/GastricCancer_NMR.xlsx
    sha256: 5fd5e2249c577738d0e8702dbecd02881c01014acd1473d536b0aa99d2d49231
    sheet: Data
    filter:
      Class: [GC, HE]
    below_limit: M*
    transform: {M*: log2}
    min_observed: {M*: 0.5}
    analyses:
      main: {outcome: Class, event: GC, predictors: M*}

# The public data of the five papers: missel run config/papers.yaml
# Each file comes from the folder that MISSEL_DATA_DIR names, or else is downloaded once.
datasets:
  # Shi (2012), chapter 7: a case-control study of male veterans.
  hip-fracture: &hip-fracture
    url: https://raw.githubusercontent.com/hychen-uic/SPORM/f0c27b93908bdddfee024243fa0d309d2fb86d40/data/bone.rda
    sha256: b6a6e548133c8b8235b02987bd14bf4e9da6e9a6411d3c759bd3b19ae3db508e
    missing_codes: [-9]
    analyses:
      main: {outcome: fracture}

  # As the thesis ran it: body mass index stands for weight and height, and the 23 rows that lack
  # most of the binary columns are left out. They are the rows that lack Lasix.
  hip-fracture-thesis:
    <<: *hip-fracture
    derive:
      bmi: {ratio: [wt, ht], power: 2, scale: 10000}
    filter:
      Lasix: {missing: drop}
    analyses:
      main: &shi {outcome: fracture, exclude: [wt, ht], information: scores, refit: false, criterion: bic}
      # Tables XVIII and XIX search the 21 pairs of seven columns. Here none is found.
      pairs:
        outcome: fracture
        predictors: &seven [etoh, dement, Antisz, AntiCh, smoke, LevoT4, hgb]
        keep: *seven
        interactions: all
      # The three pairs that the thesis keeps (equation 7.5), tested as if named in advance.
      pairs-of-thesis:
        formula: fracture ~ etoh * dement + dement * smoke + Antisz * smoke + AntiCh
        select: false
      # The thesis's equation 7.1 is the last regression of this chain, in the order of Table XV.
      chain:
        <<: *shi
        task: chain
        chain:
          [race, age, cholest, albumin, Cr, BUN, hct, hgb, bmi, COPD, AntiCh, LevoT4, CaCO3, Antisz,
           HCTZ, Lasix, Steroid, NSAIDs, Sedat, seizure, parkins, dement, CVA, smoke, etoh]

  # The trial E1684. This copy lacks Garcia's size, type and pathology, so all use Zhao's columns.
  melanoma:
    url: https://raw.githubusercontent.com/Philip-Cooney/PiecewiseChangepoint/3e0df6dbb78dcadce21d52c58f3bcd6be46d6009/Files_Replicate_Analysis/Chapter%205%20Change-point%20Models/e1690.missing.dat
    sha256: 7cc7a75b4e9a218628422fc244e64c80939ae9b6c9ffa5c56867434c6e779e0e
    filter:
      STUDY: 1684
    derive:
      died: {threshold: SURVCENS, at_least: 2}
      survived: {threshold: SURVTIME, at_least: 0.55}
      log_breslow: {log: BRESLOW}
    analyses:
      # Cox regression of overall survival.
      main:
        outcome: died
        time: SURVTIME
        predictors: &columns [TRT, AGE, NODES1, SEX, PERFORM, log_breslow]

      # The papers take the outcome as yes or no.
      died: &melanoma {outcome: died, predictors: *columns}

      # Garcia, Ibrahim and Zhu (2010), Table 4.2.
      garcia-scad-icq: &garcia {<<: *melanoma, outcome: survived, method: penalized-em, criterion: icq}
      garcia-scad-re: {<<: *garcia, criterion: random-effects}
      garcia-alasso-icq: {<<: *garcia, penalty: adaptive-lasso}
      garcia-alasso-re: {<<: *garcia, penalty: adaptive-lasso, criterion: random-effects}
      garcia-sias: {<<: *melanoma, outcome: survived, method: sias}
      garcia-complete-case: {<<: *garcia, method: complete-case}

      # Zhao, Yang and Ning (2018), section 6.1. The paper's figures are for the outcome `died`.
      zhao-lasso: &zhao {<<: *melanoma, method: pairwise, criterion: cv, penalty: lasso}
      zhao-scad: {<<: *zhao, penalty: scad}
      zhao-mcp: {<<: *zhao, penalty: mcp}
      zhao-unpenalised: {<<: *melanoma, method: pairwise, strength: 0}

  # Xu (2012), chapter 2: 6033 genes in 102 specimens.
  prostate:
    url: https://raw.githubusercontent.com/cran/spls/e3a2ab62ead4c84f78baf81bd3ecda4e70316961/data/prostate.RData
    sha256: 834b9a449dd122adce672e95185510bd2810b3d878b82dcf2a2b3a5d8cd38a2d
    analyses:
      main: {outcome: y}
      smle: {outcome: y, screen: smle, screen_size: 20, ebic_gamma: 0.5}

  # GEMS, section 7.1.
  horse-colic:
    url: https://raw.githubusercontent.com/jbrownlee/Datasets/d20fcb6402ae34e653d4513b00f39257bb37ed7f/horse-colic.data
    sha256: ba3a74dbba7a4025dc6278fcb8eb8f92b23811f0da5cf951847ada1a40e360e3
    column_names:
      [surgery, age, hospital_number, rectal_temperature, pulse, respiratory_rate, extremities,
       peripheral_pulse, mucous_membranes, capillary_refill, pain, peristalsis, distension,
       nasogastric_tube, reflux, reflux_ph, feces, abdomen, packed_cell_volume, total_protein,
       fluid_appearance, fluid_protein, outcome, surgical_lesion, lesion_1, lesion_2, lesion_3,
       pathology_data]
    derive:
      died: {threshold: outcome, at_least: 2}
    types:
      extremities: categorical
      peripheral_pulse: categorical
      mucous_membranes: categorical
      capillary_refill: categorical
      pain: categorical
      peristalsis: categorical
      distension: categorical
      nasogastric_tube: categorical
      reflux: categorical
      feces: categorical
      abdomen: categorical
      fluid_appearance: categorical
    analyses:
      main: &colic
        outcome: died
        exclude: [outcome, hospital_number, lesion_1, lesion_2, lesion_3, pathology_data]
      gems: {<<: *colic, method: gems}

  # Stands in for the survey of Xu (2012), chapter 3, which is not public.
  nhanes:
    url: https://raw.githubusercontent.com/cran/aplore3/638f85ef4ca6018a10eeb96e994155667b232b9b/data/nhanes.rda
    sha256: df4b0e426b434cd369cd7de123436c13b0f7fb728bb222d82e27eb3e348345e4
    analyses:
      main: &nhanes
        outcome: obese
        exclude: [id, wt, ht, bmi]
        weights: samplewt
        strata: strata
        clusters: psu
      sample-bic: {<<: *nhanes, criterion: bic}

  # GEMS, section 7.3: 6152 genes, one to a row of the file, on 173 arrays.
  yeast:
    url: https://raw.githubusercontent.com/bioc/gaschYHS/06aa4e87d1a9ea8964636ea8657ac876182a9ed2/data/gaschYHS.rda
    sha256: f61cf42ed7a11f989bc82724571275305ae345076eba8ede393a50be193098f9
    transpose: true
    analyses:
      main: {task: graph}

  # Xu (2012), chapter 4: counts of a fetal lamb's movements.
  fetal-lamb:
    url: https://raw.githubusercontent.com/cran/label.switching/c610cb97729020e76dcc4b5c11895c6f55d494f2/data/fetal-lamb.RData
    sha256: a28ba6a2c92b0015e5c1339f76f1baaac9ae6c7bb6fbae6ed5165e74d4b2e533
    analyses:
      main: &lamb {task: mixture, outcome: lamb, family: poisson}
      thesis: {<<: *lamb, criterion: rbic}

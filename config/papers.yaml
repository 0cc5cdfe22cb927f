datasets:
  hip-fracture:
    url: https://raw.githubusercontent.com/hychen-uic/SPORM/f0c27b93908bdddfee024243fa0d309d2fb86d40/data/bone.rda
    sha256: b6a6e548133c8b8235b02987bd14bf4e9da6e9a6411d3c759bd3b19ae3db508e
  melanoma:
    url: https://raw.githubusercontent.com/Philip-Cooney/PiecewiseChangepoint/3e0df6dbb78dcadce21d52c58f3bcd6be46d6009/Files_Replicate_Analysis/Chapter%205%20Change-point%20Models/e1690.missing.dat
    sha256: 7cc7a75b4e9a218628422fc244e64c80939ae9b6c9ffa5c56867434c6e779e0e
  prostate:
    url: https://raw.githubusercontent.com/cran/spls/e3a2ab62ead4c84f78baf81bd3ecda4e70316961/data/prostate.RData
    sha256: 834b9a449dd122adce672e95185510bd2810b3d878b82dcf2a2b3a5d8cd38a2d
  horse-colic:
    url: https://raw.githubusercontent.com/jbrownlee/Datasets/d20fcb6402ae34e653d4513b00f39257bb37ed7f/horse-colic.data
    sha256: ba3a74dbba7a4025dc6278fcb8eb8f92b23811f0da5cf951847ada1a40e360e3
  nhanes:
    url: https://raw.githubusercontent.com/cran/aplore3/638f85ef4ca6018a10eeb96e994155667b232b9b/data/nhanes.rda
    sha256: df4b0e426b434cd369cd7de123436c13b0f7fb728bb222d82e27eb3e348345e4
  yeast:
    url: https://raw.githubusercontent.com/bioc/gaschYHS/06aa4e87d1a9ea8964636ea8657ac876182a9ed2/data/gaschYHS.rda
    sha256: f61cf42ed7a11f989bc82724571275305ae345076eba8ede393a50be193098f9
  fetal-lamb:
    url: https://raw.githubusercontent.com/cran/label.switching/c610cb97729020e76dcc4b5c11895c6f55d494f2/data/fetal-lamb.RData
    sha256: a28ba6a2c92b0015e5c1339f76f1baaac9ae6c7bb6fbae6ed5165e74d4b2e533

# The simulation studies of the five papers: missel run config/studies.yaml
#
# This is the quick setting, about ten minutes on two cores. Raise any number and run again, and
# the finished chunks are reused. For the papers' own numbers of replicates, which take about eight
# CPU hours, replace the whole of `designs` by these two lines:
#
#     designs: all
#     replicates: paper
#
# docs/studies.md lists the designs, and shows how to declare a study of your own.
studies:
  papers:
    designs: # Each with its number of replicates. A later line overrides an earlier one.
      shi: 20
      garcia: 20
      zhao: 10
      xu: 20
      xu-*-missing: 5
      xu-survey: 5 # It downloads NHANES, or finds it in MISSEL_DATA_DIR.
      xu-mixture: 10
      gems-mixed: 10
      gems-*-p100: 5
      gems-*-p200: 3
      gems-*-p500: 2
      gems-m4: 20

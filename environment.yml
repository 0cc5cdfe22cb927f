# In the checkout: conda env create -f environment.yml && conda activate missel
name: missel
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[examples,slurm]

usage:
  mandatory-flags:
    desc: Install missel beside Snakemake first, by `pip install` with the path or the git URL of this repository.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true

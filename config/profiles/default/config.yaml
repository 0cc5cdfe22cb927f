# Applies to every run. `profiles` in the checkout links here, so plain `snakemake` finds it too.

# A job's options and code are in its file names, so Snakemake's own triggers would only add reruns.
rerun-triggers: [mtime]
max-checksum-file-size: 2000000000

# missel holds a lock that ends with its process, so a killed run needs no --unlock.
nolock: true
rerun-incomplete: true

keep-going: true
scheduler: greedy

# missel run CONFIG.yaml --profile slurm
# Copy this folder to add your site's account and partition, and give the copy to --profile.
executor: slurm
jobs: 50
# What a job on a large table asks for. It must fit on one node.
max-threads: 8
retries: 2
latency-wait: 60

# The default, sacct, waits for ever on a cluster with no accounting database.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10

# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition

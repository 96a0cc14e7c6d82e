# One Slurm array task a job. Override as in hydra.launcher.partition=gpu.
defaults:
  - submitit_slurm

partition: null
account: null
timeout_min: 60
gpus_per_node: 1
cpus_per_task: 4
mem_gb: 8
max_num_timeout: 20  # a job that runs out of time is requeued, and resumes

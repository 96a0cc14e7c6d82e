# Jobs side by side on this machine. joblib gives each an equal share of the threads.
defaults:
  - joblib

n_jobs: -1  # one job a core
batch_size: "1"

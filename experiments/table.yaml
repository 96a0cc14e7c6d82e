# What the paper's tables share. Refining would nearly double their time, to find the same limit
# for every run of a test set; `posteriors` reports it.
defaults: [sweep, _self_]

evaluation:
  refine: false

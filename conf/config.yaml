defaults:
  - _self_
  - dataset: itu
  - training: layer-wise
  - solver: luva
  - model: luva
  - tracking: offline
  - experiment: null
  - profile: null
  - override hydra/launcher: joblib
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

name: null # of the experiment: its W&B group, and its folder of tables
study: evaluate # train, evaluate, convergence or fairness
seed: 0
output_dir: outputs
save_to: null # train also copies the weights to this file

lookup: {} # free keys, for an experiment's own interpolations

# How the training networks differ from `dataset`, as in +trained_on.links=50.
trained_on: {}

evaluation:
  networks: 1000
  best_known_networks: 100 # the first so many also go through the slow `search`
  compare: null # further solvers, as in [viva,greedy]; train takes viva, fplinq and full-power

convergence:
  iterations: 100

fairness:
  utility: proportional
  alpha: 2.0 # for utility=alpha
  method: queues
  v: 10
  slots: 1000
  proven_networks: 0 # method=optimal also proves a bound for the first so many
  tolerance: 1.0e-3 # of that proof

trainer:
  accelerator: cpu
  devices: 1 # above 1, DDP
  threads: 1 # of torch; the last bits of the weights depend on it
  checkpoint_seconds: 10

hydra:
  sweep:
    dir: ${output_dir}/hydra/${now:%Y-%m-%d_%H-%M-%S-%f}

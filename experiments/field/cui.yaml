# Cui, Shen and Yu's networks, without and with fast fading. UWMMSE is trained on each, because its
# shipped weights are for Sun's networks. The rest are as shipped.
defaults:
  - override /model: uwmmse
  - override /dataset: cui
  - override /solver: trained
training:
  batch_size: 32
evaluation:
  networks: 500
  best_known_networks: 200
  validation_networks: 0
  benchmark: cui-benchmark
  compare:
    - pricenet
    - spatial-cnn
    - graph-embedding
    - geometric-svm
    - tree-search
    - {name: pricenet, on_off: true, label: "pricenet, on/off"}
    - cui-benchmark
    - {name: fplinq-schedule, threshold: 0.1, label: "fplinq-schedule, tuned"}
    - greedy
    - full-power
    - gnn
    - luva
    - fplinq
hydra:
  sweeper:
    params:
      dataset.fading: false,true

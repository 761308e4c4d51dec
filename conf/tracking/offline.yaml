mode: offline # WANDB_MODE overrides this, except under tracking=off
project: d2d-unfold
entity: null

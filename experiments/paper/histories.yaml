# The validation rate during training, for each n_train.
study: train
dataset:
  links: 10
model:
  layers: 10
hydra:
  sweeper:
    params:
      training.batch_size: 50,100,500

# Algorithm 2, at rates that reach the paper's result within minutes.
batch_size: 64 # n_train: fresh networks for each update, on each device
loss: rate # or log-rate, which counts poor and rich networks alike
imitation: 0 # the weight of PriceNet's imitation of its own best starts
optimizer: adam # or soap
gradient_clip: 1.0 # the largest norm
raw_steps: false # true has LUVA learn α1, α2 and α3 themselves, unscaled

layer_wise: true
layer_learning_rates: [0.05, 0.02, 0.004] # the new layer, then each refinement of all layers
layer_updates: [150, 300, 150] # at most

# Then the whole model, at a rate that rises to this and falls to 0.
learning_rate: 0.03
updates: 3000

validation_networks: 500
validate_every: 50 # updates
patience: 3 # a layer's stage ends after so many validations without a gain
min_improvement: 1.0e-5 # relative

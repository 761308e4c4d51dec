# Your own networks.
_target_: d2d_unfold.files.dataset.FileNetworks
path: ???
validation_share: 0.1
test_share: 0.2 # unless a model is trained on the file, all of it is tested
random_weights: null # uniform, equal or skewed, in place of the file's
# These are the flags of `d2d-unfold solve`.
gains_as: power
transpose: false
variable: null
batch_axis: null
weights: null
noise: null
max_power: null

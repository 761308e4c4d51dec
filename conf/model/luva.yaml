_target_: d2d_unfold.models.luva.Luva
layers: 16
initial_power: 0.01
# α2 before training. A list repeats, and ends on the last layer.
power_step: [0.1, 0.003, 0.5, 0.003, 0.1, 0.003, 0.1, 0.003]
dual_step: 0 # α1 and α3 before training
dual_scale: 0.015 # how fast α1 and α3 learn, against α2
raw_steps: ${training.raw_steps} # false also learns the logarithm of α2
normalise: true # divide the gradient by its length
project: true # keep λ at or above 0
compiled_gradient: true # false trains through autograd, as any other device does

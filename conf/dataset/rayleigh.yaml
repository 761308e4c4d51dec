# The i.i.d. Rayleigh interference channel.
_target_: d2d_unfold.channels.rayleigh.RayleighNetworks
links: 20
weights: equal
snr_db: 20 # the mean of every path

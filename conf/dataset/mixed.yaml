# Every size, density, SNR, link length, fading, blockage and weighting, mixed.
_target_: d2d_unfold.channels.mixture.MixedNetworks
min_links: 6
max_links: 56
rayleigh_share: 0.25
scenarios_per_batch: 8

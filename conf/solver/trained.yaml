# The model of this config.
name: trained
model: null # weights to use; null trains them, once

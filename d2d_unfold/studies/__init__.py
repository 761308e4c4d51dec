"""What Hydra runs: jobs that are logged to W&B and end in tidy tables."""

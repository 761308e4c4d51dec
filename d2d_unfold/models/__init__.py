"""Differentiable torch networks that map gains and weights to powers."""

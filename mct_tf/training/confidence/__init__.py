"""Fits the confidence network: the shipped weights, and a trained model's own."""

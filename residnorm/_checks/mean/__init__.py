"""The mean check asks whether the model lacks a term."""

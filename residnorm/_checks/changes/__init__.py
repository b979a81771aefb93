"""This folder holds the changes to a model that more than one check can call for."""

"""The checks are run on a mixed model part by part."""

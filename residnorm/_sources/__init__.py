"""This folder has a folder for each source of residuals. `registry` lists them."""

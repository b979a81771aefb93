"""This folder has a folder for each check. `registry` lists them."""

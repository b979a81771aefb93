"""This folder simulates or looks up the null distributions of the statistics and the verdict."""

"""This folder computes the data of the plots, as records that the report only draws."""

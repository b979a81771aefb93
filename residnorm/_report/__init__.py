"""This folder turns a diagnosis into words, tables and figures."""

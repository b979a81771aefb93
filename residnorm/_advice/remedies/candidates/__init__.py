"""This folder chooses changes that suit the causes and the data. It refits no model."""

"""A fit as residnorm knows it, whichever library made it: its rows, design and times."""

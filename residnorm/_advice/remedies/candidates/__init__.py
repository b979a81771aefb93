"""Changes that suit the causes and the data. Nothing here refits the user's model."""

"""Each way of making a fit, and how to write a changed one in that way."""

"""From residuals to evidence, and from evidence to words, tables and figures."""

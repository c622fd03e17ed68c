"""The page, the summary, the general figures and the choice of an export. Knows no model."""

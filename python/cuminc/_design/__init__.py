"""From a table of covariates to a design matrix, the same way at fit and at prediction."""

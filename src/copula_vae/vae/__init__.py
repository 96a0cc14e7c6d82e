"""The paper: encoder, marginals, copula, objectives, LightningModule and data."""

"""The stage schedule, the LightningModule and the DataModule."""

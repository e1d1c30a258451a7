extends: robust_sae
summary: The robust stacked autoencoder without fine-tuning
parameters:
  fine_tune: false

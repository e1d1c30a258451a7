extends: standard_sae
summary: S-SAE without fine-tuning
parameters:
  fine_tune: false

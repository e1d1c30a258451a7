extends: robust_sae
summary: Stacked autoencoders under the squared error (S-SAE)
parameters:
  reconstruction: squared_error
  sigma: {range: null, sensitivity: []}

extends: pnn
summary: Principal components of the signal, into stacked denoising autoencoders
paper: Yuan 2018
parameters:
  corruption: {reference: 0.2, range: [0, 0.5]}
  pretrain_steps: 200

extends: context_fusion
summary: Context-EEG on scalograms, with one sparse autoencoder stack and no global components
parameters:
  components: {reference: 0, range: null, sensitivity: []}
  per_channel: false
  corruption: 0
  beta: {reference: 1, range: [0.1, 10], log: true}

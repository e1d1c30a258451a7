"""Yuan, Xun, Jia and Zhang (2018): global, channel-wise and temporal features of scalograms, fused for an SVM."""

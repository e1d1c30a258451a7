"""Yuan, Xun, Jia and Zhang (2019): cross-channel and intra-channel autoencoders with channel competition."""

"""The sampler and pruner of version 1 of the rules, for the studies that were started under it."""

"""Qi, Wang, Zhang, Zhu and Zheng (2014): stacked autoencoders under the correntropy loss, on cross-power matrices."""

"""One Gaussian process over all arms and contexts."""

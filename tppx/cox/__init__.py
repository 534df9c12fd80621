"""Cox processes whose intensity is the square of a Gaussian process."""

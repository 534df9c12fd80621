"""The default fit of `CoxProcess`: curves averaged over kernels, with subjects as the evidence."""

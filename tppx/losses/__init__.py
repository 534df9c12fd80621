"""The robust losses, which go on any point process. `tppx.robust` and `tppx.wtpp` export them."""

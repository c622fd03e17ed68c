"""The priors that users state, and the one form, `Field`, in which problems hold them."""

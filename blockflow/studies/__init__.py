"""Many runs of one diagram: comparing variants, sweeping parameters and tuning them."""

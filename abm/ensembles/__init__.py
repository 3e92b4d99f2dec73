"""Many runs: choosing an engine, sharing out the work, and saving it as it goes."""

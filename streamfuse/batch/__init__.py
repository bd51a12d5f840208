"""Many jobs on files, in parallel, on this machine or on a cluster."""

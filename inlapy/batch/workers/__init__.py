"""The processes that run a batch's fits, on this machine or on a cluster."""

"""Fair long-term throughputs by time sharing."""

"""What every step shares: the request view, answers, the chain and outbound HTTP."""

"""What an islanding asks of a plan: reserves, armed loads, the hour after, and a long outage."""

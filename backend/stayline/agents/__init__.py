"""The agents that Stayline can talk to."""

"""From a reply to the sentences that are shown and spoken."""

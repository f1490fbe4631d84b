"""HTTP: the client, retries and pacing."""

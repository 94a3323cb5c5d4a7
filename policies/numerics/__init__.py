"""Mathematics that beliefs and agents share, and that knows of neither."""

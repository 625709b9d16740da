"""What a battery or panels would have saved a real home, and the owner's report."""

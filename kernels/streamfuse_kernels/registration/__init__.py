"""Registration: match two pictures, warp one onto the other, and feather its border."""

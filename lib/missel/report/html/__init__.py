"""What a page is made of, and its layout."""

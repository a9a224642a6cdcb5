"""Single images: finding their files, decoding and resizing them."""

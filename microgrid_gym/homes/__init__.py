"""Everything that serves only the owner of a real home: meter files, tariffs and cautions."""

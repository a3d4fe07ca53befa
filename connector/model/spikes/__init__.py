"""What stands between a network's rates and spike counts, and how predicted counts are scored."""

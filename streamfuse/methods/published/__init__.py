"""The fusion methods of five papers, as published."""

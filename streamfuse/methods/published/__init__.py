"""The fusion methods of five papers, as published. Each decides on brightness, and colour follows its decision."""

"""Steps that make sources comparable before they are fused."""

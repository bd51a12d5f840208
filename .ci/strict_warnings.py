"""Make it an error when streamfuse or its tests call something deprecated. What libraries call is their own affair."""

import warnings

for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
    warnings.filterwarnings("error", category=category, module=r"(streamfuse|streamfuse_kernels|tests)\b")

"""Which examples there are, and who is trained on, validated and tested."""

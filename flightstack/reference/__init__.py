"""What planning hands to control: the sampled reference, and the free space around it."""

"""What is known of the chaser, the target and the obstacles, each within hard bounds."""

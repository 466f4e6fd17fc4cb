"""What can die out: the invariant faces of the state space, and Newton's method within one."""

"""The early growth of a rare invader: its rate, and R0 as a number and as a formula."""

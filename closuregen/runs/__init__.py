"""What a run is given and what it gives, whether it is solved or simulated: its start, times and observables."""

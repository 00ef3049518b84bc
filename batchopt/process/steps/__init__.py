"""Steps with no ODE of their own: given times, plain operations, and the models that users write."""

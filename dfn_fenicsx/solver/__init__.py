"""Assembly, Newton's method, time steps and events, for any list of terms. No chemistry."""

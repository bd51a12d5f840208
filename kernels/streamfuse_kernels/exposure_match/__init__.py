"""Match one picture's exposure and white balance to another's: sample, fit, correct."""

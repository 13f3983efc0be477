"""Is this machine, and this set-up, fit for a patient?"""

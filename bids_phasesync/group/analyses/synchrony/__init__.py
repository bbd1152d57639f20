"""Where and when is a measure beyond chance in these people?"""

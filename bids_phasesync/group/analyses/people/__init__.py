"""Does a measure hold in the population, and how does it differ between people or conditions?"""

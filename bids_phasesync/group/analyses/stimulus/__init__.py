"""Does synchrony follow the stimulus?"""

"""Which states recur, and how do people use them?"""

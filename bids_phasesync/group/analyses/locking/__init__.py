"""Do people keep the same lag to a task?"""

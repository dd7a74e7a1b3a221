"""The network in the plan: check each solution by AC power flow, and add cuts where it fails.

A *move* is what a plan adds to the injections at rest: the devices' active powers, then their
reactive powers, by step.
"""

"""setup.cfg has the rest. It cannot both find packages and add the examples to them."""

from setuptools import find_packages, setup

EXAMPLES = ("controllers", "scenarios", "scenarios.data", "simulators")

setup(
    packages=[
        *find_packages(include=["gridloom*"]),
        *(f"gridloom.examples.{name}" for name in EXAMPLES),
    ]
)

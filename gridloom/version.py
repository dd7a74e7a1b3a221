"""The installed version, as results record it. The package's root stands above every layer."""

from importlib import metadata

VERSION = metadata.version("gridloom")

"""The stored format of the estimators, and the reading of older ones."""

import sys

from .old_modules import OldModuleFinder

sys.meta_path.append(OldModuleFinder())

"""Where the example configurations and cases are: inside the installed package, or in the checkout."""

from pathlib import Path

_PACKAGED = Path(__file__).parent / "_config"

EXAMPLES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[1] / "config"

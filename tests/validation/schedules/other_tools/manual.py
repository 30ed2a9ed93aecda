import re
import shlex
from pathlib import Path

PAGE = Path(__file__).parents[4] / "docs/other-tools.md"


def commands(tool):
    """The commands that the manual shows for this tool, without the program's name."""
    block = re.search(rf"## {tool}\n.*?```sh\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    return [shlex.split(line)[1:] for line in block[1].splitlines()]

import re
import shlex

from tests.support.project import REPOSITORY


def follow_guide(project, page):
    """Saves its files and runs its commands. Returns how many outputs were as it shows them."""
    guide, printed, shown = (REPOSITORY / "docs" / page).read_text("utf-8"), "", 0
    for name, kind, block in re.findall(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", guide, re.DOTALL):
        if kind in ("csv", "toml"):
            project.write(name, block)
        elif kind == "sh":
            printed = "".join(project.run(*shlex.split(c)[1:]).stdout for c in block.splitlines())
        else:
            assert block in printed
            shown += 1
    return shown

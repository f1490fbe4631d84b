"""What other tools' own checkers say of the metrics, and of the recipes in the docs."""

import re
import subprocess

from tests.support.project import REPOSITORY, ago

PROMTOOL = REPOSITORY / ".venv-promtool/usr/bin/promtool"
ACTIONLINT = REPOSITORY / ".venv-actionlint/bin/actionlint"


def recipe(word):
    page = (REPOSITORY / "docs/scheduling.md").read_text("utf-8")
    [found] = [code for code in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL) if word in code]
    return found


def complaints(*command, given=""):
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr if done.returncode else None


def test_promtool_accepts_the_metrics(project, case):
    sybilion = case("sybilion", api_key="")
    sybilion.add(ago(days=3))
    account = (
        f"""[sources.sybilion.accounts.'a "quoted" \\ näme']\napi_key = '{sybilion.api.key}'"""
    )
    project.write(".dlt/secrets.toml", account)
    project.set("usagehouse", reconcile_after_hours=0)
    project.sync()
    project.sync()

    project.run("status", "--metrics", "usage.prom")

    text = (project.folder / "usage.prom").read_text("utf-8")
    assert len(re.findall(r"^usagehouse_\w+", text, re.MULTILINE)) == 11
    assert complaints(PROMTOOL, "check", "metrics", given=text) is None
    assert complaints(PROMTOOL, "check", "metrics", given=text.replace("\\", ""))


def test_actionlint_accepts_the_workflow():
    workflow = recipe("runs-on")

    assert complaints(ACTIONLINT, "-", given=workflow) is None
    assert complaints(ACTIONLINT, "-", given=workflow.replace("secrets.", "secret."))

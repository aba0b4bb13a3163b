import subprocess
import sys

from truth import ROOT


def test_the_workflow_matches_githubs_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]
    result = subprocess.run([*command, ROOT / ".github" / "workflows" / "book.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout

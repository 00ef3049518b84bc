"""The manual's examples run, and print what it says they print."""

import re
import shlex
from pathlib import Path

import pytest

from batchopt.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/api.md"])
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    """A block with a title is a file, and a `text` block is part of the output of the command before it."""
    monkeypatch.chdir(tmp_path)
    ran = 0
    for kind, title, text in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if title:
            Path(title).write_text(text, "utf-8")
        elif kind == "python":
            capsys.readouterr()
            exec(text, {})
            ran += 1
        elif kind == "sh":
            capsys.readouterr()
            for line in (line for line in text.splitlines() if line.startswith("batchopt ")):
                with pytest.raises(SystemExit) as ended:
                    main(shlex.split(line, comments=True)[1:])
                assert ended.value.code == 0, line
                ran += 1
        elif kind == "text":
            printed = capsys.readouterr().out.split()
            for line in text.splitlines():
                assert _shown(line.split(), printed), line
    assert ran


def _shown(words, printed):
    return any(
        all(map(_alike, words, printed[i : i + len(words)])) for i in range(len(printed) - len(words) + 1)
    )


def _alike(one, other):
    """The last digits of a setting depend on the machine's rounding."""
    try:
        return float(one.replace(",", "")) == pytest.approx(float(other.replace(",", "")), rel=2e-3)
    except ValueError:
        return one == other


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in _anchors(target), f"{file}#{anchor}"


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []

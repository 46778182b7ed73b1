"""The manual's code runs, its links lead somewhere, and it names everything public."""

import re
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import gpusketch
from gpusketch.cli import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = {"README.md": ROOT / "README.md"}
PAGES |= {path.relative_to(DOCS).as_posix(): path for path in sorted(DOCS.rglob("*.md"))}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def runnable_blocks(page):
    """Python everywhere. In a tutorial, which makes its own files, the commands too."""
    languages = "python|python gpu|sh" if page.startswith("tutorials/") else "python|python gpu"
    return re.findall(rf"^```({languages})\n(.*?)^```", text_of(page), re.M | re.S)


def run_commands(script):
    for line in script.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "gpusketch":
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
            print(result.output)
            assert result.exit_code == 0, line


@pytest.mark.parametrize("page", [page for page in PAGES if runnable_blocks(page)])
def test_code_blocks_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, code in runnable_blocks(page):
        if language == "python gpu":
            request.getfixturevalue("cupy")
        if "import torch" in code:
            pytest.importorskip("torch")
        if language == "sh":
            run_commands(code)
        else:
            exec(compile(code, page, "exec"), names)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text_of(page)):
        assert (PAGES[page].parent / target).exists(), target


def test_every_page_can_be_reached_from_the_readme():
    reached, waiting = set(), [PAGES["README.md"]]
    while waiting:
        if (page := waiting.pop().resolve()) not in reached:
            reached.add(page)
            links = re.findall(r"\]\((?!https?:)([^)#]+\.md)", page.read_text(encoding="utf-8"))
            waiting += [page.parent / link for link in links]
    assert reached == {path.resolve() for path in PAGES.values()}


def test_the_api_page_names_everything_public():
    assert [name for name in gpusketch.__all__ if f"`{name}" not in text_of("api.md")] == []


def test_the_command_line_page_names_every_command_and_flag():
    commands = typer.main.get_command(app).commands
    flags = {
        p.opts[0] for command in commands.values() for p in command.params if p.opts[0][0] == "-"
    }
    assert [name for name in [*commands, *flags] if name not in text_of("cli.md")] == []
